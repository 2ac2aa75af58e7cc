"""A receiver of webhooks on loopback."""

import json
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.received.append((self.headers, body))
        self.send_response(status := self.server.status_for(self.path))
        self.end_headers()
        if status < 300:
            self.server.notices.append(json.loads(body))

    def log_message(self, *_):
        pass


@contextmanager
def receiver(status_for=lambda path: 204):
    """Its `notices` are those that it accepted, and its `settings` let a service reach its `url`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received, server.notices, server.status_for = [], [], status_for
        server.url = f"http://127.0.0.1:{server.server_port}/hooks"
        server.settings = {"webhook_urls": server.url, "webhook_secret": "s3cret"}
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
