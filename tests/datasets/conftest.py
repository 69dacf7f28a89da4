import logging
import socket

import pytest


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Fail, before any packet is sent, if a test would reach another machine."""
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        if host != "127.0.0.1":
            pytest.fail(f"Tried to reach {host}")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def log(caplog, monkeypatch):
    """The notices, even after a command has given the package's logger its own handler."""
    monkeypatch.setattr(logging.getLogger("eegshift"), "propagate", True)
    caplog.set_level(logging.INFO, "eegshift")
    return caplog
