"""Serve the current folder on loopback as the bucket `tables`, and print the port."""

import contextlib
import json
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit


class CloudStorage(BaseHTTPRequestHandler):
    """The three reads of Cloud Storage's JSON API: a listing, an object's metadata, and a range of bytes."""

    def do_GET(self):
        objects, url = {str(p): p for p in Path().rglob("*") if p.is_file()}, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        name = unquote(url.path.partition("/o/")[2])
        if url.path.endswith("/b/tables/o"):
            names = [name for name in sorted(objects) if name.startswith(query.get("prefix", ""))]
            self.answer(200, {"items": [self.metadata(name) for name in names]})
        elif name not in objects:
            self.answer(404, {"error": {"code": 404, "message": "No such object"}})
        elif query.get("alt") != "media":
            self.answer(200, self.metadata(name))
        else:
            first, last = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "bytes=0-")).groups()
            self.answer(200, objects[name].read_bytes()[int(first) : int(last) + 1 if last else None])

    def metadata(self, name):
        return {"bucket": "tables", "name": name, "generation": "1", "size": Path(name).stat().st_size}

    def answer(self, status, content):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        with contextlib.suppress(ConnectionError):  # Arrow hangs up once it has read enough.
            self.wfile.write(content)

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    with ThreadingHTTPServer(("127.0.0.1", 0), CloudStorage) as server:
        print(server.server_port, flush=True)
        server.serve_forever()
