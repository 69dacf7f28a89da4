import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from eegshift.errors import EegshiftError
from eegshift.sitting.server import PageServer

GAME = "http://localhost:3000"


@pytest.fixture(scope="module")
def page():
    with PageServer("commands", origins=[f"{GAME}/"], hosts=["lab"]) as server:
        yield server


def request(page, path="/events", body=None, **headers):
    connection = HTTPConnection(urlsplit(page.url).netloc, timeout=60)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("GET" if body is None else "POST", path, body, headers)
    return connection.getresponse()


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({}, 200),
        ({"Host": "lab"}, 200),
        ({"Host": "elsewhere.invalid"}, 403),
        ({"Origin": "http://elsewhere.invalid"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
        ({"path": "/../server.py"}, 404),
        ({"body": "{}"}, 200),
        ({"body": "{}", "Origin": GAME}, 403),
        ({"body": "[1"}, 400),
        ({"body": json.dumps({"long": "x" * 2000})}, 400),
    ],
)
def test_only_its_own_and_the_named_hosts_and_origins_are_served(page, settings, status):
    with request(page, **settings) as response:
        assert response.status == status


def test_a_named_origin_follows_the_events(page):
    with request(page, Origin=GAME) as response:
        page.send({"state": "listening"}, topic="status")
        page.send({"command": "two\nlines"})
        assert response.getheader("Access-Control-Allow-Origin") == GAME
        assert response.readline() == b'data: {"command": "two\\nlines"}\n'


def test_a_refused_origin_or_host_is_named_once(page, caplog):
    for headers in [{"Origin": "http://localhost:5173"}] * 2 + [{"Host": "tunnel.invalid"}]:
        request(page, **headers).close()
    assert [message.split("add: ")[1] for message in caplog.messages] == [
        "--allow-origin http://localhost:5173",
        "--allow-host tunnel.invalid",
    ]


def test_a_busy_port_and_a_malformed_origin_are_named(page):
    with pytest.raises(EegshiftError, match="Choose another with --port"):
        PageServer("commands", urlsplit(page.url).port)
    with pytest.raises(EegshiftError, match="--allow-origin takes"):
        PageServer("commands", origins=["*"])
