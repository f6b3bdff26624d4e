"""A webhook on loopback that can be down at first."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def webhook(port, failing=(), refusing=lambda post: False):
    """Gives what it has accepted. It answers 503 to the posts numbered in `failing`,
    and to those that `refusing` picks.
    """
    received, posts = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            fails = len(posts) in failing or refusing(posts[-1])
            if not fails:
                received.append(posts[-1])
            self.send_response(503 if fails else 200)
            self.end_headers()

        def do_GET(self):
            received.append({"title": "ping"})
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield received
        finally:
            server.shutdown()
