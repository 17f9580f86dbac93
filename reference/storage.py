"""The two places for stores among several hosts, each of which can be looked into and filled up from outside.

`python -m reference.storage ADDRESS FOLDER` is the S3 server: moto, which also listens on a socket in that folder.
"""

import hashlib
import http.client
import io
import logging
import re
import shutil
import socket
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

PORT = 9000


def digests(folder):
    found = {}
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError, IsADirectoryError):
            found[path.relative_to(folder).as_posix()] = hashlib.md5(path.read_bytes()).hexdigest()
    return found


class SharedFolder:
    name, hosts = "a shared folder", ()

    def __init__(self, hosts, environment):
        self._disk, self._store = hosts.disk(32), None

    def new_store(self, name):
        if self._store:
            shutil.rmtree(self._store, ignore_errors=True)
        self._store = self._disk / name
        return self._store

    def files(self, under=""):
        """The MD5 of each file in a directory of the latest store."""
        return digests(self._store / under)

    def fill(self):
        with suppress(OSError), (self._disk / "ballast").open("ab", buffering=0) as ballast:
            for _ in range(64):
                ballast.write(bytes(2**20))

    def make_room(self):
        (self._disk / "ballast").unlink(missing_ok=True)


class S3:
    name, hosts = "S3", ("s3",)

    def __init__(self, hosts, environment):
        """Adds to `environment` what a client needs."""
        self._folder, self._bucket = hosts.folder, None
        environment |= {
            "AWS_ENDPOINT_URL": f"http://{hosts.addresses['s3']}:{PORT}",
            "AWS_ACCESS_KEY_ID": "made-up-key-id",
            "AWS_SECRET_ACCESS_KEY": "made-up-secret-key",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        server = hosts.python("s3", "-m", __name__, hosts.addresses["s3"], self._folder, env=environment)
        deadline = time.monotonic() + 120
        while not (self._folder / "s3-ready").exists():
            if server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the S3 server did not start: {server.output()}")
            time.sleep(0.1)

    def new_store(self, name):
        self._bucket = name
        self._request("PUT", f"/{name}")
        return f"s3://{name}/store"

    def files(self, under=""):
        prefix = f"store/{under}/" if under else "store/"
        listing = self._request("GET", f"/{self._bucket}?list-type=2&prefix={prefix}")
        return dict(re.findall(rf"<Key>{prefix}(.*?)</Key>.*?<ETag>.*?([0-9a-f]{{32}})", listing, re.DOTALL))

    def fill(self):
        (self._folder / "s3-full").touch()

    def make_room(self):
        (self._folder / "s3-full").unlink(missing_ok=True)

    def _request(self, method, path):
        with closing(http.client.HTTPConnection("localhost")) as connection:
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.settimeout(60)
            connection.sock.connect(str(self._folder / "s3"))
            connection.request(method, path)
            return connection.getresponse().read().decode()


def serve(address, folder):
    from moto.server import create_backend_app
    from werkzeug.serving import make_server
    from werkzeug.wrappers import Request, Response

    s3, in_turn = create_backend_app("s3"), threading.Lock()  # moto's buckets are not made for several threads

    @Request.application
    def application(request):
        if request.method == "PUT" and (folder / "s3-full").exists():
            request.get_data()
            return Response("<Error><Code>StorageFull</Code><Message>No space left</Message></Error>", 507)
        body = request.get_data()  # before the turn, since the sender may be paused or cut off
        with in_turn:
            return Response.from_app(s3, request.environ | {"wsgi.input": io.BytesIO(body)}, buffered=True)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    inside = make_server(address, PORT, application, threaded=True)
    outside = make_server(f"unix://{folder}/s3", 0, application, threaded=True)
    threading.Thread(target=outside.serve_forever, daemon=True).start()
    (folder / "s3-ready").touch()
    inside.serve_forever()


if __name__ == "__main__":
    serve(sys.argv[1], Path(sys.argv[2]))
