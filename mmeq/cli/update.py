"""mmeq update"""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from mmeq.cli.common import BAD_INPUT, FAILURE, ClusterFile, Scheduler, Wait, WorkerCount, show, worker_source
from mmeq.cli.diff import ALERT, Alert
from mmeq.errors import InputError, RunError, describe, redact
from mmeq.progress import say

if TYPE_CHECKING:
    from mmeq.workflows.scheduled.archive import Archive, Summary

_SETTLE = "Wait until the study's files have been left alone for so long; 0 for no wait."


@dataclass
class _Outcome:
    study: Path
    archive: "Archive | None" = None
    latest: str | None = None
    summaries: list["Summary"] = field(default_factory=list)  # those that the user has not been told yet
    errors: list[str] = field(default_factory=list)
    code: int = 0

    @contextmanager
    def noting_errors(self) -> Iterator[None]:
        """No fault of one study, not even a bug that it meets, stops the others."""
        try:
            yield
        except InputError as error:
            self._note(BAD_INPUT, *error.problems)
        except Exception as error:
            self._note(FAILURE, f"{self.study}: {error if isinstance(error, RunError) else describe(error)}")

    def _note(self, code: int, *problems: str) -> None:
        self.code = max(self.code, code)
        for problem in map(redact, problems):
            if problem not in self.errors:
                self.errors.append(problem)
                say(f"Error: {problem}")

    def plain(self) -> dict[str, Any]:
        return {"study": str(self.study), "latest": self.latest, "summaries": self.summaries, "errors": self.errors}


def update(
    studies: Annotated[list[Path], Argument(metavar="STUDY...", help="The study files.", readable=False)],
    into: Annotated[str, Option(metavar="FOLDER", help="A folder or an s3:// URL. Each study gets a folder in it.")],
    alert: Alert = False,
    keep: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Keep only the newest N stores, and those before alerts. [default: all]"),
    ] = None,
    settle: Annotated[int, Option(metavar="SECONDS", min=0, help=_SETTLE)] = 5,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    wait: Wait = None,
) -> None:
    """Give each study whose inputs have changed a new dated store, and say what changed. For cron and its like."""
    source = worker_source(workers, scheduler, cluster, wait)
    from mmeq.results.update_summary import summarise
    from mmeq.store import folder_at
    from mmeq.workflows.scheduled.archive import Archive
    from mmeq.workflows.scheduled.update import remove_old_stores, update_archive

    if not into:
        raise InputError("--into: the folder's path is empty")
    folder_at(f"{into.rstrip('/')}/study")  # a bad folder is one error, not one for each study
    outcomes = [_Outcome(study) for study in _distinct(studies)]
    for outcome in outcomes:
        with outcome.noting_errors():
            outcome.archive = archive = Archive(folder_at(f"{into.rstrip('/')}/{outcome.study.stem}"))
            update_archive(outcome.study, archive, source, summarise, settle)
            if keep:
                remove_old_stores(archive, keep)
        with outcome.noting_errors():  # a study that fails today may have news from a run that was cut short
            if outcome.archive and (latest := outcome.archive.latest()):
                outcome.latest, outcome.summaries = outcome.archive.location(latest), outcome.archive.unreported()
        if not as_json:
            show(f"{outcome.study.stem}: " + "\n  ".join(summary["text"]) for summary in outcome.summaries)
    if as_json:
        print(json.dumps([outcome.plain() for outcome in outcomes], indent=2))
    sys.stdout.flush()
    for outcome in outcomes:
        with outcome.noting_errors():
            if outcome.archive and outcome.summaries:
                outcome.archive.mark_reported(outcome.summaries[-1])
    # An error comes again with the next run, and an alert does not.
    is_alert = alert and any(summary["alert"] for outcome in outcomes for summary in outcome.summaries)
    raise Exit(ALERT if is_alert else max(outcome.code for outcome in outcomes))


def _distinct(studies: list[Path]) -> list[Path]:
    """A study's folder is named after its file."""
    by_name: dict[str, Path] = {}
    for study in studies:
        if study.stem in ("", ".", ".."):
            raise InputError(f"{study}: expected a study file")
        first = by_name.setdefault(study.stem.casefold(), study)
        if first.resolve() != study.resolve():
            raise InputError(f"{first} and {study} would share the folder {study.stem}; rename one of them")
    return list(by_name.values())
