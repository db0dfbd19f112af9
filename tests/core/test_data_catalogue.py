"""Downloads, against a server on the loopback interface."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from zoo.base.errors import InputError
from zoo.data import catalogue

CONTENT = b"date,x\n" + b"".join(b"%d,1.5\n" % year for year in range(1000, 2000))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        fault = self.server.fault
        if fault == "not found":
            return self.send_error(404)
        if fault == "silent":
            return self.server.finished.wait(10)
        body = CONTENT.replace(b"1.5", b"2.5") if fault == "revised" else CONTENT
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:3000] if fault in ("cut", "stalled") else body)
        if fault == "stalled":
            self.server.finished.wait(10)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.fault, server.requests, server.finished = None, 0, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/x.csv"
        entry = catalogue.Entry("x.csv", "cay", "", "", hashlib.sha256(CONTENT).hexdigest(), server.url)
        monkeypatch.setattr(catalogue, "entries", lambda: {"x.csv": entry})
        monkeypatch.setenv("ZOO_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("ZOO_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.finished.set()
        server.shutdown()


def test_a_file_is_downloaded_once_and_again_if_its_copy_is_damaged(server):
    path = catalogue.fetch("x.csv")
    assert (catalogue.fetch("x.csv").read_bytes(), server.requests) == (CONTENT, 1)
    path.write_bytes(CONTENT[:-1])
    assert (catalogue.fetch("x.csv").read_bytes(), server.requests) == (CONTENT, 2)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("revised", "wrong SHA-256"),
        ("cut", "cut short"),
        ("not found", "404"),
        ("silent", "silent for"),
        ("stalled", "silent for"),
    ],
)
def test_a_failed_download_leaves_nothing_and_says_what_to_do(server, monkeypatch, tmp_path, fault, cause):
    server.fault = fault
    with monkeypatch.context() as patch:
        patch.setattr(catalogue, "TIMEOUT_SECONDS", 0.3 if cause == "silent for" else 30)
        with pytest.raises(InputError, match=cause) as error:
            catalogue.fetch("x.csv")
    assert all(part in str(error.value) for part in ("x.csv", server.url, "ZOO_DATA", "--data example"))
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    server.fault = None
    assert catalogue.fetch("x.csv").read_bytes() == CONTENT


def test_a_cache_that_cannot_be_written(server, tmp_path):
    (tmp_path / "cache").write_text("a file, not a folder")
    with pytest.raises(InputError, match="ZOO_CACHE"):
        catalogue.fetch("x.csv")


def test_own_folder_comes_first_and_is_checked(server, monkeypatch, tmp_path):
    monkeypatch.setenv("ZOO_DATA", str(tmp_path))
    (tmp_path / "x.csv").write_bytes(CONTENT)
    assert catalogue.fetch("x.csv") == tmp_path / "x.csv"
    (tmp_path / "x.csv").write_bytes(b"other data")
    with pytest.raises(InputError, match="SHA-256 differs"):
        catalogue.fetch("x.csv")
    assert ((tmp_path / "x.csv").read_bytes(), server.requests) == (b"other data", 0)


def test_every_hash_is_that_of_its_file(paper_data):
    assert all(catalogue.find(name) for name in catalogue.entries())
