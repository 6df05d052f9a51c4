"""Downloads, from a server on this machine."""

import hashlib
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from recon_opt import benchmark, datasets
from recon_opt.datasets import downloads
from recon_opt.errors import FailureWarning, FileError, ReconError

CONTENT = b"month,sales\n" + b"2025-01,7\n" * 5000
SOURCE = downloads.Source("owner/repo", "c0ffee", "data/all sales.csv", hashlib.sha256(CONTENT).hexdigest())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        server.may_answer.wait()
        if server.status is None:
            return
        self.send_response(server.status)
        if server.length:
            self.send_header("Content-Length", str(server.length))
        self.end_headers()
        self.wfile.write(server.content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(asked=[], status=200, content=CONTENT, length=None, may_answer=threading.Event())
        server.may_answer.set()
        monkeypatch.setenv("RECON_OPT_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("RECON_OPT_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.may_answer.set()
        server.shutdown()


def switch_off(server):
    server.shutdown()
    server.server_close()


def test_a_file_is_downloaded_once_and_then_needs_no_network(server):
    assert SOURCE.fetched().read_bytes() == CONTENT
    assert server.asked == ["/owner/repo/c0ffee/data/all%20sales.csv"]
    switch_off(server)
    assert SOURCE.fetched().read_bytes() == CONTENT


def test_a_damaged_copy_is_replaced(server):
    SOURCE.fetched().write_bytes(CONTENT[:100])
    assert SOURCE.fetched().read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"content": CONTENT.replace(b"7", b"8")}, "wrong checksum"),
        ({"content": CONTENT[:20_000], "length": len(CONTENT)}, "Cannot download .* Check the connection"),
        ({"content": CONTENT[:20_000]}, "wrong checksum.* cut short"),
        ({"status": 404}, "status 404"),
        ({"status": None}, "Cannot download"),
    ],
)
def test_a_bad_download_leaves_nothing_and_can_be_tried_again(server, fault, cause):
    vars(server).update(fault)
    with pytest.raises(FileError, match=cause):
        SOURCE.fetched()
    assert list(SOURCE.kept_at.parent.iterdir()) == []
    vars(server).update(status=200, content=CONTENT, length=None)
    assert SOURCE.fetched().read_bytes() == CONTENT


def test_a_silent_server_is_given_up(server, monkeypatch):
    monkeypatch.setattr(downloads, "_PATIENCE", 0.1)
    server.may_answer.clear()
    server.status = None
    with pytest.raises(FileError, match="Timeout"):
        SOURCE.fetched()


def test_without_a_network_the_error_says_where_to_put_the_file(server):
    switch_off(server)
    with pytest.raises(FileError, match=r"all%20sales\.csv \(ConnectionError\)") as raised:
        SOURCE.fetched()
    assert str(SOURCE.kept_at) in str(raised.value)
    assert datasets.load("seatbelts").season == 12


def test_a_cache_that_cannot_be_made(server, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(FileError, match="RECON_OPT_CACHE"):
        SOURCE.fetched()


def test_the_papers_data_from_a_fresh_process(server, tourism_folder):
    server.content = (tourism_folder / "source.csv").read_bytes()
    script = "from recon_opt import datasets; print(datasets.load('tourism'))"
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, env=os.environ)
    assert done.stdout == "DataSet('tourism': 112 series, 264 periods)\n"
    assert server.asked == ["/ShanikaLW/icomb-paper/e8b8cd2d0a055e6675a07d09d39727c5d2e54a9a/data/TRA-final.csv"]


def test_a_benchmark_goes_on_without_a_set_that_cannot_be_downloaded(server):
    switch_off(server)
    options = {"base": "seasonal_naive", "origins": 1, "n_jobs": 1}
    with pytest.warns(FailureWarning, match="Loading failed on walmart. Cannot download"):
        result = benchmark(sets=["walmart", "seatbelts"], **options)
    assert list(result.by_set().index) == ["seatbelts"]
    with pytest.raises(ReconError, match=r"No data set could be run\. On walmart: Cannot download"):
        benchmark(sets="walmart", **options)
