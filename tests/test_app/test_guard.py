import http.client
import socket
from urllib.parse import urlsplit

import pytest

from tests.helpers import dlsp
from tests.running_app import running_app, write_ungated_plate

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


class Server:
    def __init__(self, address):
        self.port, self.query = urlsplit(address).port, urlsplit(address).query
        self.cookie = {"Cookie": self.get(f"/?{self.query}").getheader("Set-Cookie").partition(";")[0]}

    def get(self, path, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request("GET", path, headers=headers or {})
        return connection.getresponse()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    outer = tmp_path_factory.mktemp("outer")
    folder = outer / "plate"
    write_ungated_plate(folder, donors=1, dilutions=(), events=300)
    (outer / "secret.txt").write_text("secret")
    (folder / "results").mkdir()
    (folder / "results" / "report.html").write_text("report")
    (folder / "results" / "link.txt").symlink_to(outer / "secret.txt")
    with running_app(folder) as address:
        yield Server(address), outer


@pytest.mark.parametrize(
    ("path", "headers", "allowed"), [("/", {}, 200), ("/results/report.html", {}, 200), (SOCKET, UPGRADE, 101)]
)
def test_only_the_apps_own_page_with_the_token_is_served(server, path, headers, allowed):
    server, _ = server
    own = headers | server.cookie
    assert server.get(path, own | {"Origin": f"http://127.0.0.1:{server.port}"}).status == allowed
    refused = [
        headers,
        headers | {"Cookie": server.cookie["Cookie"][:-1]},
        own | {"Origin": "http://example.invalid"},
        own | {"Origin": f"http://127.0.0.1:{server.port + 1}"},
        own | {"Origin": "null"},
        own | {"Sec-Fetch-Site": "same-site"},
        own | {"Host": f"example.invalid:{server.port}"},
    ]
    assert [server.get(path, sent).status for sent in refused] == [403] * len(refused)
    assert server.get("/?token=%C3%A9").status == 403


def test_nothing_outside_the_results_is_served(server):
    server, outer = server
    paths = ["../../secret.txt", "..%2F..%2Fsecret.txt", f"{outer}/secret.txt", "link.txt", "../A1.fcs", "%00"]
    assert [server.get(f"/results/{path}", server.cookie).status for path in paths] == [404] * len(paths)
    assert "sandbox" in server.get("/results/report.html", server.cookie).getheader("Content-Security-Policy")


def test_it_listens_on_loopback_alone_and_names_a_port_that_is_taken(server):
    server, outer = server
    socket.create_server(("127.0.0.2", server.port)).close()  # would be taken if it listened on every address
    second = dlsp("app", outer / "plate", "--port", server.port, "--no-browser")
    assert (second.returncode, f"port {server.port} cannot be used" in second.stderr) == (2, True)


def test_a_folder_that_was_not_chosen_is_not_served(server):
    server, outer = server
    for folder in (outer / "other" / "runs" / "first", outer / "plate" / "runs" / "first"):
        folder.mkdir(parents=True)
        (folder / "report.html").write_text("report")
    (outer / "plate" / "runs" / "link").symlink_to(outer / "other" / "runs" / "first")
    assert server.get("/runs/first/report.html", server.cookie).status == 200
    paths = ["../../other/runs/first", f"{outer}/other/runs/first", "link"]
    assert [server.get(f"/runs/{path}/report.html", server.cookie).status for path in paths] == [404] * len(paths)
    with running_app(home=outer / "other") as address:
        at_the_start = Server(address)
        assert at_the_start.get("/runs/first/report.html", at_the_start.cookie).status == 404
        chosen_by_address = at_the_start.get(f"/?folder={outer}/plate", at_the_start.cookie).read()
        assert b"Open this folder" in chosen_by_address and b"A1.fcs" not in chosen_by_address
        assert at_the_start.get("/").status == 403
