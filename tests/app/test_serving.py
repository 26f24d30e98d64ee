"""Whom the running app serves, and what it leaves behind."""

import http.client
import importlib.util
import signal
import socket
from urllib.parse import urlsplit

import pytest

from nestglm.app.launch import launch
from nestglm.errors import NestglmError
from nestglm.limits import UPLOAD_MEGABYTES

SOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.mark.slow
def test_it_serves_only_the_holder_of_its_token_and_removes_its_files(serve, simulated_data):
    served = serve(simulated_data / "simulated-chicks.csv")
    address = urlsplit(served.address)
    assert address.hostname == "127.0.0.1"

    def ask(path, method="GET", **headers):
        connection = http.client.HTTPConnection(address.netloc, timeout=90)
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        connection.close()
        return response

    cookie = ask(f"/?{address.query}").getheader("Set-Cookie").partition(";")[0]
    for path, headers, status in [("/", {}, 200), ("/static/app.js", {}, 200), ("/websocket/", SOCKET, 101)]:
        assert ask(path, Cookie=cookie, **headers).status == status
        assert ask(path, **headers).status == 403
        assert ask(f"{path}?token=wr%C3%B8ng", **headers).status == 403
        assert ask(path, Cookie=cookie, Origin="http://elsewhere.invalid", **headers).status == 403
        assert ask(path, Cookie=cookie, Host="elsewhere.invalid", **headers).status == 403
    too_long = {"Content-Length": str(UPLOAD_MEGABYTES * 10**6 + 1)}
    assert ask("/session/a/upload/b", "POST", Cookie=cookie, **too_long).status == 413

    assert list(served.folder.rglob("simulated-chicks.csv"))
    served.process.send_signal(signal.SIGINT)
    served.process.wait(60)
    assert not list(served.folder.iterdir())


def refusal(*arguments):
    with pytest.raises(NestglmError) as caught:
        launch(*arguments, False)
    return caught.value.code


def test_what_stops_it_from_starting_is_explained(tmp_path, monkeypatch):
    assert refusal(str(tmp_path / "absent.csv"), 0) == "no_such_file"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert refusal(None, taken.getsockname()[1]) == "port_unusable"
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert refusal(None, 0) == "needs_library"
