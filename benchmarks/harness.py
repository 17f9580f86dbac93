"""What all benchmarks share: the row that they print, their options, and timing."""

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    tntp: Path | None = None  # the folder of TNTP networks
    tap_b: Path | None = None  # the tap-b binary
    quick: bool = False  # tiny sizes, to check that the benchmarks run
    release: Path | None = None  # a checkout of an earlier release


@dataclass(frozen=True)
class Row:
    work: str
    measured: str  # the figures behind the ratio, or why it was skipped
    ratio: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    @property
    def verdict(self) -> str:
        if self.ratio is None or (self.at_least is None and self.at_most is None):
            return ""
        low, high = self.at_least or 0, self.at_most or float("inf")
        target = f">= {self.at_least:g}" if self.at_least else f"<= {self.at_most:g}"
        return f"{target}: {'met' if low <= self.ratio <= high else 'MISSED'}"


def print_topic(topic: str, options: Options) -> None:
    print(f"\n### {topic}\n\n| work | measured | ratio | target |\n|---|---|---|---|", flush=True)
    for row in importlib.import_module(f"benchmarks.{topic}").run(options):
        ratio = "" if row.ratio is None else f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
        print(f"| {row.work} | {row.measured} | {ratio} | {row.verdict} |", flush=True)


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of this process over some runs, in seconds."""
    times = []
    for _ in range(repeats):
        begun = time.process_time()
        work()
        times.append(time.process_time() - begun)
    return min(times)
