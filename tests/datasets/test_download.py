"""Downloads, from a server of our own on loopback."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from codes import refused

import nestglm as ng
from nestglm.datasets import download, remotes

CONTENT = b"FirstFound,LastPresent,LastChecked,Fate\n1,9,9,0\n5,5,9,1\n"
NAME = "redstart-temperature.txt"


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    """An empty cache, and a host on loopback that refuses connections."""
    monkeypatch.delenv("NESTGLM_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "cache_folder", lambda: tmp_path / "cache")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(remotes, "HOST", f"http://127.0.0.1:{closed.getsockname()[1]}")
        yield tmp_path / "cache"


@pytest.fixture
def server(cache, monkeypatch):
    state = SimpleNamespace(content=CONTENT, status=200, length=None, paths=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.paths.append(self.path)
            self.send_response(state.status)
            self.send_header("Content-Length", str(state.length or len(state.content)))
            self.end_headers()
            self.wfile.write(state.content)

        def log_message(self, *_):
            """Keeps the test's output quiet."""

    made_up = remotes.REMOTES[NAME]._replace(sha256=hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setitem(remotes.REMOTES, NAME, made_up)
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        monkeypatch.setattr(remotes, "HOST", f"http://127.0.0.1:{http.server_port}")
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        http.shutdown()


def test_a_file_is_downloaded_once_from_its_pinned_commit(server, cache):
    assert ng.datasets.fetch(NAME) == ng.datasets.fetch(NAME) == cache / NAME
    assert (cache / NAME).read_bytes() == CONTENT
    assert server.paths == [
        "/cschwarz-stat-sfu-ca/cschwarz-stat-sfu-ca.github.io/19a6a58dd3caac027a4e24d75c641cc2656d363b/"
        "Stat-NestSurvival-CourseNotes/DataAndCode/Sherry-redstarts/"
        "Sherry%20et%20al%20Hubbard%20Brook%20temperature%20data.txt"
    ]


def test_a_damaged_copy_is_replaced(server):
    ng.datasets.fetch(NAME).write_bytes(b"damaged")
    assert ng.datasets.fetch(NAME).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ({"content": b"other"}, "wrong_checksum"),
        ({"status": 404}, "download_failed"),
        ({"length": 999}, "download_failed"),
    ],
)
def test_a_bad_download_leaves_nothing(server, cache, fault, code):
    vars(server).update(fault)
    with refused(code):
        ng.datasets.fetch(NAME)
    assert not list(cache.glob("*"))


def test_offline_the_error_says_where_to_put_the_file(cache):
    with refused("download_failed") as caught:
        ng.datasets.load("mallard")
    assert str(cache / "mallard.xlsx") in str(caught.value)
    assert "Mallard/mallard.xlsx" in str(caught.value)


def test_the_users_folder_stops_downloads(server, monkeypatch, tmp_path):
    monkeypatch.setenv("NESTGLM_DATA", str(tmp_path))
    with refused("cannot_open"):
        ng.datasets.fetch(NAME)
    (tmp_path / NAME).write_bytes(b"edited")
    with pytest.warns(ng.NestglmWarning, match="differs from the published file"):
        assert ng.datasets.fetch(NAME) == tmp_path / NAME
    assert server.paths == []


def test_a_damaged_database_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("NESTGLM_DATA", str(tmp_path))
    (tmp_path / "plover.sqlite").write_bytes(CONTENT)
    with refused("cannot_open"):
        ng.datasets.load("plover")


def test_the_hashes_are_those_of_the_real_files(real_data):
    for name, remote in remotes.REMOTES.items():
        assert hashlib.sha256((real_data / name).read_bytes()).hexdigest() == remote.sha256, name


def test_the_plover_counts_are_written_from_the_downloaded_database(real_data, server):
    server.content = (real_data / "plover.sqlite").read_bytes()
    written = ng.datasets.fetch("plover-broods.csv")
    assert written.read_text() == (real_data / "plover-broods.csv").read_text()
