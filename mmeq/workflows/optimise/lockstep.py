"""Runs several optimisers side by side, so that the trials which they ask for make up one generation.

scipy's optimisers call a function and wait. Each therefore gets a thread, though only one of them runs at a time.
"""

from collections.abc import Callable, Sequence
from queue import SimpleQueue
from threading import Thread
from typing import Any

Ask = Callable[[Any], Any]


class _Stopped(BaseException):
    """Unwinds an optimiser that gets no more answers."""


def in_lockstep(searches: Sequence[Callable[[Ask], object]], answer: Callable[[list[Any]], list[Any] | None]) -> None:
    """`answer` gets the questions of those that are still going, in their order. By returning None it ends them all."""
    questions: SimpleQueue[tuple[bool, Any]] = SimpleQueue()

    def run(search: Callable[[Ask], object], answers: SimpleQueue[Any]) -> None:
        def ask(question: Any) -> Any:
            questions.put((True, question))
            if (reply := answers.get()) is None:
                raise _Stopped
            return reply

        try:
            if answers.get() is not None:
                search(ask)
            questions.put((False, None))
        except BaseException as error:
            questions.put((False, None if isinstance(error, _Stopped) else error))

    inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in searches]
    threads = [Thread(target=run, args=each, daemon=True) for each in zip(searches, inboxes, strict=True)]
    going, replies = inboxes, [True] * len(inboxes)
    try:
        for thread in threads:
            thread.start()
        while going:
            asked = []
            for inbox, reply in zip(going, replies, strict=True):
                inbox.put(reply)
                is_asking, content = questions.get()
                if is_asking:
                    asked.append((inbox, content))
                elif content is not None:
                    raise content
            if not asked or (found := answer([question for _, question in asked])) is None:
                break
            going, replies = [inbox for inbox, _ in asked], found
    finally:
        for inbox, thread in zip(inboxes, threads, strict=True):
            inbox.put(None)
            if thread.ident is not None:
                thread.join()
