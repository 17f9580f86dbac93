"""The Dask scheduler of a cluster across machines. It runs in the driver's process."""

import ipaddress
import logging
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from mmeq.errors import InputError, suggestion
from mmeq.execution.clusters.settings import RemoteKeys
from mmeq.execution.clusters.worker_config import WorkerConfig
from mmeq.execution.local_worker import HOST, QUIET_DASK
from mmeq.progress import say

if TYPE_CHECKING:
    from distributed import Client, Security


@contextmanager
def scheduler_here(keys: RemoteKeys, path: Path) -> Iterator[tuple["Client", WorkerConfig]]:
    import dask
    from distributed import Client, LocalCluster

    host, security = own_address(keys, path), _new_security(path) if keys.tls else None
    if security is None:
        say(f"Warning: {path} turns TLS off, so whoever can reach {host} can run code under your account.")
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(QUIET_DASK))
        try:
            cluster = LocalCluster(
                n_workers=0,
                host=host,
                scheduler_port=keys.port,
                protocol="tls://" if security else "tcp://",
                security=security,
                dashboard_address=f"{HOST}:0",
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False},
            )
        except RuntimeError as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            place = f"{host}, port {keys.port}" if keys.port else host
            raise InputError(f"{path}: the scheduler cannot listen on {place}: {cause}") from None
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        tls = security.get_tls_config_for_role("worker") if security else {}
        yield client, WorkerConfig(cluster.scheduler_address, keys.interface, tls.get("cert"), tls.get("key"))


def own_address(keys: RemoteKeys, path: Path) -> str:
    """The address at which the workers reach this machine."""
    if keys.host:
        return keys.host
    if keys.interface:
        addresses = {
            name: entry.address
            for name, entries in psutil.net_if_addrs().items()
            for entry in reversed(entries)
            if entry.family == socket.AF_INET
        }
        if keys.interface not in addresses:
            raise InputError(
                f"{path}: interface: {socket.gethostname()} has no {keys.interface!r} with an IPv4 address"
                f"{suggestion(keys.interface, addresses)}; it has {', '.join(addresses)}"
            )
        return addresses[keys.interface]
    # On a login node, its own name leads to the cluster's network, and the default route to the outside.
    with suppress(OSError):
        if not ipaddress.ip_address(named := socket.gethostbyname(socket.gethostname())).is_loopback:
            return named
    from distributed.utils import get_ip

    return get_ip()


def _new_security(path: Path) -> "Security":
    """A key for this run alone, which both ends of every connection must hold."""
    from distributed import Security

    try:
        return Security.temporary()
    except ImportError:
        raise InputError(f"{path}: TLS needs the package cryptography; install mmeq with its extra [cluster]") from None
