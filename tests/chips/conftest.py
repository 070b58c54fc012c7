import pytest

from chiprig.clients import SMBus


@pytest.fixture
def bus(rig):
    return SMBus(1, rig)


@pytest.fixture(params=["in process", "over TCP", "over the pty"])
def board(request):
    """The built-in rig on the manual clock, by each way that a Python driver can reach it."""
    if request.param == "in process":
        yield request.getfixturevalue("rig")
        return
    from chiprig.clients import Connection

    server = request.getfixturevalue("server")
    with Connection(server.tcp if request.param == "over TCP" else server.pty["line"]) as rig:
        yield rig
