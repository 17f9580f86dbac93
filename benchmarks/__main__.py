"""Prints every ratio of docs/performance.md from one run: python -m benchmarks [TOPIC ...]"""

import argparse
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.harness import Options, print_topic

TOPICS = (
    "core",
    "methods",
    "middling",
    "scaling",
    "sweep",
    "store",
    "city",
    "city_study",
    "proofs",
    "boundaries",
    "report",
    "reading",
    "paths",
    "ranges",
    "behaviours",
    "decisions",
)
ONLY_BY_NAME = ("faults",)  # it needs root, and takes long


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"{', '.join(TOPICS)} (all by default), or faults")
    parser.add_argument("--tntp", type=Path, default=os.environ.get("MMEQ_TNTP_DIR"), help="folder of TNTP networks")
    parser.add_argument("--tap-b", type=Path, help="the tap-b binary")
    parser.add_argument("--release", type=Path, help="a checkout of release 3146c2a, to compare with")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to check that the benchmarks run")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - {*TOPICS, *ONLY_BY_NAME}:
        parser.error(f"unknown topic: {', '.join(sorted(unknown))}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # before numpy is imported
    options = Options(arguments.tntp, arguments.tap_b, arguments.quick, arguments.release)
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores", flush=True)
    for topic in arguments.topics or TOPICS:
        # Each in a new process, because a child's peak memory counts what its parent held.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            process.submit(print_topic, topic, options).result()


if __name__ == "__main__":
    main()
