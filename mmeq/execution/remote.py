"""What travels to a Dask scheduler and its workers. It is defined inside functions, and so pickled by value.

The scheduler therefore needs no mmeq, and a worker whose mmeq is missing or different can still say so.
"""

from collections.abc import Callable
from typing import Any

NO_PLUGIN = "no plugin"  # the answer of a worker that the run's plugin has not reached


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
            self.is_over = False

        def teardown(self, worker: Any) -> None:
            self.is_over = True
            while self.undo:
                self.undo.pop()()

    plugin = WorkPlugin()
    plugin.work, plugin.identity, plugin.lock = work, identity, lock
    return plugin


def make_remover(plugin_name: str, client_id: str) -> Any:
    """A scheduler plugin that removes the worker plugin of this name, and itself, if their client is lost."""
    from distributed import SchedulerPlugin

    class Remover(SchedulerPlugin):
        def remove_client(self, scheduler: Any, client: str) -> None:
            import asyncio
            from contextlib import suppress

            async def remove() -> None:
                with suppress(OSError, ValueError):  # a worker cannot be reached, or the client has removed it
                    await scheduler.unregister_worker_plugin(comm=None, name=plugin_name)

            if client == client_id:
                scheduler.remove_plugin(plugin_name)
                self.removal = asyncio.ensure_future(remove())

    return Remover()


def make_probe(plugin_name: str) -> Callable[..., tuple[str, Any]]:
    """The function that asks a worker whether it has the plugin."""
    no_plugin = NO_PLUGIN
    return lambda dask_worker: ("done" if plugin_name in dask_worker.plugins else no_plugin, None)


def make_task(plugin_name: str) -> Callable[..., tuple[str, Any]]:
    """The function that workers run on a pickled item. Without an item it only checks the worker."""
    no_plugin = NO_PLUGIN

    def task(item: bytes | None = None, dask_worker: Any = None) -> tuple[str, Any]:
        import pickle
        import socket
        import threading

        from distributed import get_worker

        worker: Any = dask_worker or get_worker()
        if (plugin := worker.plugins.get(plugin_name)) is None:
            return no_plugin, worker.address
        thread = threading.get_ident()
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
