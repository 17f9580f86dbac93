"""Several hosts on one Linux machine: network namespaces on a bridge of their own, with no route to anywhere else."""

import os
import shutil
import subprocess
import sys
import uuid
from contextlib import ExitStack, suppress

import psutil

_CUT = """table inet cut {
  chain incoming { type filter hook input priority 0; iifname "eth0" drop; }
  chain outgoing { type filter hook postrouting priority 0; oifname "eth0" drop; }
}"""
_NO_CALLS = """table inet cut {
  chain incoming { type filter hook input priority 0; iifname "eth0" tcp flags & (syn | ack) == syn drop; }
}"""


def why_not():
    """What this machine lacks for such hosts, or None."""
    if sys.platform != "linux" or os.geteuid() or not all(map(shutil.which, ("ip", "nft"))):
        return "several hosts need Linux, root, iproute2 and nftables"
    if subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True, check=False).returncode:
        return "several hosts need the right to make namespaces"
    return None


class Hosts(ExitStack):
    """A context manager, which ends its processes and removes its namespaces and disks as it exits."""

    def __init__(self, folder, names):
        super().__init__()
        self.folder, self._prefix, self._started = folder, f"mmeq-{uuid.uuid4().hex[:8]}", 0
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}

    def __enter__(self):
        try:
            self._make_network()
        except BaseException:
            self.close()
            raise
        return self

    def python(self, host, *arguments, env):
        """Start Python on a host. The process has its `output`."""
        self._started += 1
        log = self.folder / f"{host}-{self._started}.log"
        command = ["ip", "netns", "exec", self._namespace(host), sys.executable, *map(str, arguments)]
        with log.open("w") as output:
            process = psutil.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=env, cwd=self.folder
            )
        process.output = log.read_text
        self.callback(end, process)
        return process

    def disk(self, megabytes):
        """A folder that all hosts see, and that can be filled."""
        (path := self.folder / "disk").mkdir()
        _run("mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", path)
        self.callback(_run, "umount", "--lazy", path)
        return path

    def cut_off(self, host, only_calls=False):
        """Drop all its packets, or only those that would open a connection to it."""
        self._nft(host, _NO_CALLS if only_calls else _CUT)

    def reconnect(self, host):
        self._nft(host, "flush ruleset")

    def _nft(self, host, rules):
        _run("ip", "netns", "exec", self._namespace(host), "nft", "-f", "-", text=rules)

    def _namespace(self, host):
        return f"{self._prefix}-{host}"

    def _make_network(self):
        for name in ("switch", *self.addresses):
            _run("ip", "netns", "add", self._namespace(name))
            self.callback(_run, "ip", "netns", "delete", self._namespace(name))
        switch = ["link add switch type bridge", "link set switch up"]
        for number, name in enumerate(self.addresses):
            switch.append(f"link add port{number} type veth peer name eth0 netns {self._namespace(name)}")
            switch.append(f"link set port{number} master switch up")
        self._ip("switch", *switch)
        for name, address in self.addresses.items():
            self._ip(name, "link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up")

    def _ip(self, host, *commands):
        _run("ip", "-netns", self._namespace(host), "-batch", "-", text="\n".join(commands) + "\n")


def end(process):
    if process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def _run(*command, text=""):
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))}: {done.stderr}")
