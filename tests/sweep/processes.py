"""Real processes for the tests: the command, Dask schedulers and Dask workers, all on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil

from mmeq.execution.threads import ONE_THREAD
from mmeq.store.store import CHECKSUMS

_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def until(condition, seconds=90, pause=0.01):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def finished(store):
    return sorted((store / CHECKSUMS).glob("c.*.0"))


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Processes:
    """Starts processes in a folder, and ends those that are left."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def python(self, *arguments, env=None, **options):
        log = self.folder / f"process-{len(self.started)}.log"
        options.setdefault("cwd", self.folder)
        with log.open("w") as output:
            process = psutil.Popen(
                [sys.executable, *map(str, arguments)],
                stdout=output,
                stderr=subprocess.STDOUT,
                env=os.environ | ONE_THREAD | (env or {}),
                start_new_session=True,
                **options,
            )
        process.output = log.read_text
        self.started.append(process)
        return process

    def mmeq(self, *arguments, **options):
        return self.python("-m", "mmeq", *arguments, **options)

    def complete(self, *arguments, code=0, **options):
        """Run the command to its end, and return its output."""
        return self.wait(self.mmeq(*arguments, **options), code)

    def wait(self, process, code=0):
        assert process.wait(120) == code, process.output()
        assert "Traceback" not in process.output()
        return process.output()

    def scheduler(self):
        file = self.folder / f"scheduler-{len(self.started)}.json"
        process = self.python("-m", "dask", "scheduler", "--port", "0", "--scheduler-file", file, *_LOOPBACK)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        return process, json.loads(file.read_text())["address"]

    def worker(self, address, **options):
        return self.python("-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny", *_LOOPBACK, **options)

    def halfway(self, driver, store):
        """Freeze the driver's workers once it has finished a block, and return them."""
        until(lambda: finished(store) or driver.poll() is not None)
        workers = driver.children()
        assert workers, driver.output()
        self.started += workers
        for worker in workers:
            worker.suspend()
        return workers

    def end(self):
        for process in self.started:
            with suppress(psutil.NoSuchProcess):
                for each in (*process.children(recursive=True), process):
                    each.kill()
                process.wait(10)
