"""A loopback web server for the download tests."""

import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace


@contextmanager
def serve(files, faults=(), certificate=None):
    """Serve `files`, a mapping of path to bytes, and yield the `url` and the paths `requested`.

    The first requests meet `faults` in turn: a status code, or "cut" for a body that ends early.
    With `certificate`, it speaks TLS, and writes its self-signed certificate there.
    """
    faults, requested = list(faults), []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requested.append(self.path)
            body, fault = files.get(self.path.lstrip("/")), faults.pop(0) if faults else None
            if body is None or isinstance(fault, int):
                self.send_error(fault or 404)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        scheme = "http"
        if certificate:
            command = (
                "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
            )
            key = certificate.with_suffix(".key")
            subprocess.run(
                [*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True
            )
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, key)
            server.socket = context.wrap_socket(server.socket, server_side=True)
            scheme = "https"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield SimpleNamespace(url=f"{scheme}://127.0.0.1:{server.server_port}", requested=requested)
        finally:
            server.shutdown()
