"""Sweeps with the real ssh command, against a server on loopback that runs what it is sent."""

import asyncio
import shutil
import threading

import pytest

from tests.clusters.support import cluster_file, freeze_halfway, shells
from tests.sweep.processes import has_ended, until
from tests.sweep.studies import differences

asyncssh = pytest.importorskip("asyncssh")
pytestmark = pytest.mark.skipif(not shutil.which("ssh"), reason="there is no ssh command")


async def _run_command(session):
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_shell(session.command, stdin=pipe, stdout=pipe, stderr=pipe)

    async def copy(reader, writer):
        while data := await reader.read(4096):
            writer.write(data)

    def close_stdin(task):
        task.exception()  # a lost connection ends the input too
        process.stdin.close()

    feeding = asyncio.create_task(copy(session.stdin, process.stdin))
    feeding.add_done_callback(close_stdin)
    await asyncio.gather(copy(process.stdout, session.stdout), copy(process.stderr, session.stderr))
    session.exit(await process.wait())


@pytest.fixture
def ssh_options(tmp_path_factory):
    """Options under which the host `good` is the server, and `locked` is the same without the right key."""
    folder, loop = tmp_path_factory.mktemp("ssh"), asyncio.new_event_loop()
    host_key, user_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))

    async def listen():
        allowed = asyncssh.import_authorized_keys(user_key.export_public_key().decode())
        options = {"server_host_keys": [host_key], "authorized_client_keys": allowed, "encoding": None}
        return await asyncssh.listen("127.0.0.1", 0, process_factory=_run_command, **options)

    server = loop.run_until_complete(listen())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    user_key.write_private_key(folder / "good")
    (folder / "good").chmod(0o600)
    (folder / "known").write_text(f"[127.0.0.1]:{server.get_port()} {host_key.export_public_key().decode()}")
    (folder / "config").write_text(
        f"HostName 127.0.0.1\nPort {server.get_port()}\nUserKnownHostsFile {folder}/known\n"
        f"IdentityAgent none\nIdentitiesOnly yes\nIdentityFile {folder}/%n\n"
    )
    yield ["-F", str(folder / "config")]
    loop.call_soon_threadsafe(server.close)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


def test_a_killed_driver_leaves_no_workers_and_is_resumed(ssh_options, processes, tmp_path, region_map, undisturbed):
    cluster = cluster_file(tmp_path, "ssh", hosts={"locked": 1, "good": 1}, ssh_options=ssh_options, setup=["cat"])
    store, command = tmp_path / "map.zarr", ("run", region_map, "--cluster", cluster)
    driver = processes.mmeq(*command)
    frozen = freeze_halfway(processes, driver, store, undisturbed)
    driver.kill()
    for process in frozen:
        process.resume()
    until(lambda: all(map(has_ended, frozen)))

    output = processes.complete(*command)
    assert "tls://127.0.0.1" in output
    assert output.count("locked:\n") == 1 or "still waiting" in output
    assert "Permission denied" in output
    assert len(shells(tmp_path)) == 2
    assert differences(store, undisturbed) == []


def test_a_host_without_mmeq_is_told_with_its_own_error(ssh_options, processes, tmp_path, region_map):
    cluster = cluster_file(tmp_path, "ssh", hosts={"good": 1}, ssh_options=ssh_options, python="/no/python")
    output = processes.complete("run", region_map, "--cluster", cluster, code=1)
    assert "3 jobs in a row brought no worker" in output and "/no/python: No such file or directory" in output
    logs = [log.read_text() for log in (tmp_path / "mmeq-logs").glob("*/*")]
    assert len(logs) == 3 and "PRIVATE KEY" not in "".join([output, *logs])
