"""Sweeps across several hosts, over TLS, under seeded schedules of faults.

Each must end, by resuming if need be, in the bytes of an undisturbed run.
"""

import os
import random
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import psutil
from distributed import Security

from mmeq.execution.driver import run_sweep
from mmeq.execution.threads import ONE_THREAD
from mmeq.execution.workers import this_process
from mmeq.store.prepared import prepare
from mmeq.store.store import PROGRESS
from reference.hosts import Hosts, end
from reference.storage import digests

WORKERS = ("worker-1", "worker-2")
KINDS = ("kill", "pause", "partition", "firewall", "full disk")
_MOST_SECONDS, _MOST_RUNS = 400, 30  # for one schedule
_TWO_ARC = """
[network]
links = [{{ from = 1, to = 2 }}, {{ from = 1, to = 2 }}]
[parameters]
a12 = {a12}
a21 = {a21}
[classes.car]
demand = [{{ from = 1, to = 2, flow = 16 }}]
cost = "1.5*car + a12*bus + 30"
[classes.bus]
demand = [{{ from = 1, to = 2, flow = 4 }}]
cost = "a21*car + 2.6*bus + 28"
[starts]
kind = "grid"
num = {num}
[analysis]
monotonicity = false
"""
STUDIES = {
    "blocks": _TWO_ARC.format(
        a12="{ start = 0.5, stop = 8, num = 72 }", a21="{ start = 0.11, stop = 2, num = 80 }", num=11
    ),
    "parts": _TWO_ARC.format(a12=[1, 4, 5], a21=1.3, num=513),
}
# Dask's limits, from which mmeq takes its own, are as short as Dask allows, so that the longest faults outlast them.
_DASK = {"COMM__TIMEOUTS__TCP": "11s", "COMM__TIMEOUTS__CONNECT": "5s", "COMM__REQUIRE_ENCRYPTION": "True"}
# Its monitors would take more of the machine than the sweeps do.
_DASK |= {"WORKER__PROFILE__ENABLED": "False", "ADMIN__TICK__INTERVAL": "1s", "ADMIN__TICK__LIMIT": "1h"}
_DASK |= {"ADMIN__SYSTEM_MONITOR__INTERVAL": "10s", "ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False"}


class Fault(NamedTuple):
    kind: str
    host: str
    after: int  # it strikes once so many blocks or parts are stored
    delay: float  # and so many seconds later
    seconds: float  # for which it lasts, unless the run ends first


@dataclass
class Trial:
    struck: list[Fault] = field(default_factory=list)  # while the run was going
    outputs: list[str] = field(default_factory=list)  # of each `mmeq run`
    problem: str | None = None


def schedule(seed, storage):
    """Two to four faults. No two that last are on one host."""
    chance, faults = random.Random(seed), {}
    for _ in range(chance.randint(2, 4)):
        kind, hosts = chance.choice(KINDS + KINDS[:3]), [*WORKERS, "scheduler", "driver"]
        choice = {"partition": [*hosts, *storage.hosts], "firewall": WORKERS, "full disk": ["store"]}.get(kind, hosts)
        if free := [host for host in choice if host not in faults]:
            host = chance.choice(free)
            faults[host] = Fault(kind, host, chance.randint(0, 3), chance.uniform(0, 0.2), chance.choice((0.5, 3, 14)))
    return list(faults.values())


class Cluster:
    """A scheduler, workers and a driver, each on its own host. What dies is started again, as a batch system would."""

    def __init__(self, hosts, storage):
        self.hosts, self.processes = hosts, {}
        security, folder = Security.temporary(), hosts.folder
        (folder / "tls.crt").write_text(security.tls_worker_cert)
        (folder / "tls.key").write_text(security.tls_worker_key)
        dask = _DASK | {"COMM__TLS__CA_FILE": folder / "tls.crt"}
        for role in ("SCHEDULER", "WORKER", "CLIENT"):
            dask |= {f"COMM__TLS__{role}__CERT": folder / "tls.crt", f"COMM__TLS__{role}__KEY": folder / "tls.key"}
        self._environment = {f"DASK_DISTRIBUTED__{name}": str(value) for name, value in dask.items()} | ONE_THREAD
        self._environment |= {"PATH": os.environ["PATH"], "HOME": str(folder), "TMPDIR": str(folder)}
        self._environment["PYTHONPATH"] = str(Path(__file__).parents[1])
        self.storage, self._address = storage(hosts, self._environment), f"tls://{hosts.addresses['scheduler']}:8786"
        self._trials = 0

    def trial(self, study, expected, faults):
        """`expected` has the MD5 of each file of the undisturbed store."""
        self._trials += 1
        trial, store = Trial(), self.storage.new_store(f"trial-{self._trials}")
        lasting = {}  # by fault, when it ends
        try:
            trial.problem = self._disturb(("run", study, "-o", store), list(faults), lasting, trial)
            found = self.storage.files()
        finally:
            for fault in lasting:
                self._heal(fault)
            end(self.processes["driver"])
        if wrong := sorted(name for name in expected if found.get(name) != expected[name]):
            trial.problem = trial.problem or f"missing or different as the run ended: {wrong[:5]}"
        deadline = time.monotonic() + 20  # a worker that wakes now may write a file again
        while not trial.problem and (found := self.storage.files()) != expected:
            if time.monotonic() > deadline:
                trial.problem = f"different afterwards: {sorted(found.items() ^ expected.items())[:5]}"
            time.sleep(0.2)
        return trial

    def _disturb(self, command, faults, lasting, trial):
        """Run the command until it succeeds, and return what went wrong, if anything."""
        deadline, due = time.monotonic() + _MOST_SECONDS, {}
        while len(trial.outputs) < _MOST_RUNS:
            self._keep_running()
            driver = self._start("driver", "mmeq", *command, "--scheduler", self._address, "--wait", 60)
            while (now := time.monotonic()) < deadline and driver.poll() is None:
                self._keep_running()
                if faults and (stored := self._stored()) is not None:
                    due |= {fault: now + fault.delay for fault in faults if fault.after <= stored}
                    faults = [fault for fault in faults if fault not in due]
                for fault in [fault for fault in due if due[fault] <= now and driver.poll() is None]:
                    self._strike(fault)
                    trial.struck.append(fault)
                    lasting[fault] = now + fault.seconds
                    del due[fault]
                for fault in [fault for fault in lasting if lasting[fault] <= now]:
                    self._heal(fault)
                    del lasting[fault]
                time.sleep(0.1)
            code = driver.poll()
            trial.outputs.append(output := driver.output())
            was_killed = code == -9 and any(fault[:2] == ("kill", "driver") for fault in trial.struck)
            if code is None:
                return f"the run had not ended after {_MOST_SECONDS} s"
            if "Traceback" in output or not (code in (0, 1) or was_killed or "are free there" in output):
                return f"the run crashed with exit code {code}"
            if code == 0:
                return None
            if len(trial.outputs) > 1:  # a further run on a full disk would show nothing new
                self.storage.make_room()
        return f"{_MOST_RUNS} runs did not finish the store"

    def _stored(self):
        """The number of blocks and parts in the store, or None until a run has locked it."""
        names = self.storage.files(PROGRESS)
        return sum(name.startswith(("checksums/c.", "parts/")) for name in names) if "lock" in names else None

    def _keep_running(self):
        for host in ("scheduler", *WORKERS):
            if host not in self.processes or self.processes[host].poll() is not None:
                own = ["scheduler", "--port=8786"] if host == "scheduler" else ["worker", self._address, "--no-nanny"]
                own += [] if host == "scheduler" else ["--nthreads=1", "--memory-limit=0"]
                places = [f"--host={self.hosts.addresses[host]}", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
                self._start(host, "dask", *own, "--protocol=tls", *places)

    def _start(self, host, *command):
        self.processes[host] = self.hosts.python(host, "-m", *command, env=self._environment)
        return self.processes[host]

    def _strike(self, fault):
        if fault.kind == "full disk":
            self.storage.fill()
        elif fault.kind in ("partition", "firewall"):
            self.hosts.cut_off(fault.host, only_calls=fault.kind == "firewall")
        else:
            with suppress(psutil.NoSuchProcess):
                process = self.processes[fault.host]
                (process.kill if fault.kind == "kill" else process.suspend)()

    def _heal(self, fault):
        if fault.kind == "full disk":
            self.storage.make_room()
        elif fault.kind in ("partition", "firewall"):
            self.hosts.reconnect(fault.host)
        elif fault.kind == "pause":
            with suppress(psutil.NoSuchProcess):
                self.processes[fault.host].resume()


@contextmanager
def cluster_with(storage):
    names = ["scheduler", "driver", *WORKERS, *storage.hosts]
    with tempfile.TemporaryDirectory() as folder, Hosts(Path(folder), names) as hosts:
        yield Cluster(hosts, storage)


def undisturbed(folder, name):
    """The file of one of the studies, and the MD5 of each file of its store as this process makes it."""
    (study := folder / f"{name}.toml").write_text(STUDIES[name])
    run_sweep(prepare(study), folder / name, this_process).raise_failures()
    return study, digests(folder / name)
