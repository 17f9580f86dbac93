"""What travels to Dask workers. It is defined inside functions, and so pickled by value.

The scheduler therefore needs no mmeq, and a worker whose mmeq is missing or different can still say so.
"""

from collections.abc import Callable
from typing import Any


def make_plugin(work: bytes, identity: str | None, lock: bytes | None) -> Any:
    """A worker plugin that brings a run's pickled work to every worker, once, including those that join later."""
    from distributed import WorkerPlugin

    class WorkPlugin(WorkerPlugin):
        identity: str | None
        work: bytes
        lock: bytes | None

        def setup(self, worker: Any) -> None:
            self.unpacked: dict[int, Any] = {}  # a copy of the work for each thread
            self.undo: list[Callable[[], None]] = []

        def teardown(self, worker: Any) -> None:
            while self.undo:
                self.undo.pop()()

    plugin = WorkPlugin()
    plugin.work, plugin.identity, plugin.lock = work, identity, lock
    return plugin


def make_task(plugin_name: str) -> Callable[..., tuple[str, Any]]:
    """The function that workers run on a pickled item. Without an item it only checks the worker."""

    def task(item: bytes | None, dask_worker: Any = None) -> tuple[str, Any]:
        import pickle
        import socket
        import threading

        from distributed import get_worker

        worker: Any = dask_worker or get_worker()
        plugin, thread = worker.plugins[plugin_name], threading.get_ident()
        try:
            from mmeq.execution.worker_setup import DONE, attempt, set_up_worker

            if thread not in plugin.unpacked:
                plugin.unpacked[thread] = set_up_worker(plugin)
        except Exception as error:
            return "fatal", f"the worker {worker.address} on {socket.gethostname()} cannot take part: {error}"
        if item is None:
            del plugin.unpacked[thread]  # this thread runs no tasks
            return DONE, None
        return attempt(plugin.unpacked[thread], pickle.loads(item))

    return task
