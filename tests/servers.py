"""An HTTP server and an FTP server on loopback that serve a folder, and misbehave when told to."""

import re
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


@dataclass
class Server:
    url: str = ""
    refusals: dict = field(default_factory=dict)
    """For a path, the statuses with which the next requests are answered. None lets one through."""
    ranges: str = "served"
    """Or "ignored", "short" (half of the bytes) or "shifted" (from byte 0)."""
    gives_times: bool = True
    gives_lengths: bool = True
    requests: list = field(default_factory=list)

    def refusal(self, path):
        return self.refusals[path].pop(0) if self.refusals.get(path) else None


@contextmanager
def http_server(folder):
    state = Server()

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def send_header(self, name, value):
            if {"Last-Modified": state.gives_times, "Content-Length": state.gives_lengths}.get(name, True):
                super().send_header(name, value)

        def send_head(self):
            state.requests.append((self.command, self.path))
            if status := state.refusal(self.path):
                return self.send_error(status)
            asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
            if not asked or state.ranges == "ignored":
                return super().send_head()
            data = Path(self.translate_path(self.path)).read_bytes()
            start, size = int(asked[1]), int(asked[2] or len(data)) + 1 - int(asked[1])
            start, size = (0 if state.ranges == "shifted" else start), (size // 2 if state.ranges == "short" else size)
            part = data[start : start + size]
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{start + len(part) - 1}/{len(data)}")
            self.send_header("Content-Length", len(part))
            self.end_headers()
            self.wfile.write(part)
            return None

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.handle_error = lambda *_: None  # A client may hang up once it has the bytes that it wants.
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        state.url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield state
        finally:
            server.shutdown()


@contextmanager
def ftp_server(folder, without=()):
    """`without` names the commands that this server does not know. `refusals` are by command, not by path."""
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    state, done = Server(), threading.Event()

    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()

        def process_command(self, command, *arguments, **options):
            if status := (502 if command in without else state.refusal(command)):
                return self.respond(f"{status} Refused.")
            return super().process_command(command, *arguments, **options)

    def serve():
        while not done.is_set():
            server.ioloop.loop(0.01, blocking=False)
        server.close_all()

    Handler.authorizer.add_anonymous(str(folder))
    server = FTPServer(("127.0.0.1", 0), Handler, ioloop=IOLoop())
    state.url = f"ftp://127.0.0.1:{server.address[1]}"
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield state
    finally:
        done.set()
        thread.join()
