"""Bringing the work of a run to all workers, present and to come, and taking it away again."""

import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Self

from mmeq.errors import RunError, describe
from mmeq.execution.health import answer_limit
from mmeq.execution.remote import make_plugin, make_probe, make_remover, make_task
from mmeq.execution.timeouts import SCHEDULER_SECONDS, call_scheduler, in_background
from mmeq.execution.workers import Workers
from mmeq.store import Lock
from mmeq.store.software import identity


class Broadcast:
    """A context manager. `task` is the function to submit. No step waits long for a worker that does not answer."""

    def __init__(self, workers: Workers, work: Callable[[Any], Any], lock: Lock | None) -> None:
        import cloudpickle

        self._client, self._are_local, self._name = workers.client, workers.are_local, f"mmeq-{uuid.uuid4().hex}"
        try:
            pickled = cloudpickle.dumps(work)
        except (pickle.PicklingError, TypeError) as error:
            raise RunError(f"the study cannot be sent to the workers: {describe(error)}") from None
        sight = pickle.dumps((lock.folder, lock.token)) if lock and not self._are_local else None
        self._plugin = make_plugin(pickled, None if self._are_local else identity(), sight)
        self.task = make_task(self._name)
        self._sending: Future[Any] | None = None

    def __enter__(self) -> Self:
        wait([self.send()], SCHEDULER_SECONDS if self._are_local else answer_limit())
        return self

    def __exit__(self, *_: object) -> None:
        client, name = self._client, self._name
        if not self._are_local and client.status == "running":
            calls = (lambda: client.unregister_worker_plugin(name), lambda: client.unregister_scheduler_plugin(name))
            wait([in_background(client, call) for call in calls], answer_limit())

    def send(self) -> Future[Any]:
        """Send the work, unless it is on its way. The scheduler keeps it even if some worker cannot be reached."""
        client, name = self._client, self._name
        if self._sending is None or self._sending.done():
            if not self._are_local:
                call_scheduler(lambda: client.register_plugin(make_remover(name, client.id), name=name))
            self._sending = in_background(client, lambda: client.register_plugin(self._plugin, name=name))
        return self._sending

    def probe(self, address: str, in_full: bool) -> Future[Any]:
        """Ask a worker whether it has the work or, `in_full`, to go through all that comes before a first task."""
        function = self.task if in_full else make_probe(self._name)
        return in_background(self._client, lambda: self._client.run(function, workers=[address]))
