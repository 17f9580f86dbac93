"""A Slurm of one node on loopback, with its own munge, ports and folder."""

import getpass
import ipaddress
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import psutil

from tests.clusters.support import free_port, listening
from tests.sweep.processes import until

_SEARCH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])


class Slurm:
    def __init__(self, folder):
        self.folder, self.env = folder, {"SLURM_CONF": str(folder / "slurm.conf")}

    def __call__(self, *command, **options):
        done = subprocess.run(command, env=os.environ | self.env, capture_output=True, text=True, timeout=60, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def jobs(self, *options):
        return self("squeue", "--noheader", "--format=%i", *options).split()

    def clear(self):
        if jobs := self.jobs():
            self("scancel", *jobs)
        until(lambda: not self.jobs())


@contextmanager
def running_slurm(folder):
    missing = [name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name, path=_SEARCH)]
    assert not missing, f"MMEQ_TEST_SLURM is set, but {', '.join(missing)} cannot be found"
    own_address = ipaddress.ip_address(socket.gethostbyname(socket.gethostname()))
    assert own_address.is_loopback, "Slurm listens at this machine's name, which must therefore stand for loopback"
    slurm = Slurm(folder)
    _configure(folder)
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed")]
    with ExitStack() as stack:

        def start(name, *arguments):
            output = stack.enter_context((folder / f"{name}.out").open("w"))
            command = [shutil.which(name, path=_SEARCH), *arguments]
            daemon = psutil.Popen(command, env=os.environ | slurm.env, stdout=output, stderr=output, cwd=folder)
            stack.callback(daemon.wait)
            stack.callback(lambda: daemon.poll() is None and daemon.kill())
            return daemon

        start("munged", "--foreground", "--force", f"--socket={folder}/munge.sock", *files)
        until((folder / "munge.sock").exists)
        for name in ("slurmctld", "slurmd"):
            daemon = start(name, "-D")
            until(lambda daemon=daemon: daemon.poll() is not None or listening(daemon))
            assert daemon.poll() is None, (folder / f"{name}.out").read_text()
            assert all(ipaddress.ip_address(address.ip).is_loopback for address in listening(daemon))
        until(lambda: slurm("sinfo", "--noheader", "--format=%t").strip() == "idle")
        stack.callback(slurm.clear)
        yield slurm


def _configure(folder):
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    (folder / "munge.key").write_bytes(os.urandom(1024))
    (folder / "munge.key").chmod(0o600)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "SlurmUser": user,
        "SlurmdUser": user,
        "AuthType": "auth/munge",
        "AuthInfo": f"socket={folder}/munge.sock",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "slurmctld.pid",
        "SlurmdPidFile": folder / "slurmd.pid",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "JobAcctGatherType": "jobacct_gather/none",
        "MpiDefault": "none",
        "MailProg": shutil.which("true"),
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_Core",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "SlurmdParameters": "config_overrides",
        "KillWait": 2,
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000",
        "PartitionName": "debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP",
    }
    (folder / "slurm.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
