import os

import pytest
from hypothesis import HealthCheck, settings

from chiprig.emulator import Rig
from support import served

# Seeded, so that a run gives the same examples everywhere, and never timed.
settings.register_profile(
    "chiprig",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("chiprig")

# The last would have each of hundreds of subprocesses compile chiprig afresh.
for variable in ("CHIPRIG_ADDRESS", "CHIPRIG_TOKEN", "PYTHONDONTWRITEBYTECODE"):
    os.environ.pop(variable, None)


@pytest.fixture
def rig():
    """The built-in rig. It replaces the plugin's, which fails a test on any error finding."""
    return Rig.default()


@pytest.fixture
def rig_file(tmp_path):
    """Writes a rig file, and gives its path."""

    def write(text):
        path = tmp_path / "board.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def make_rig(rig_file):
    return lambda text: Rig.load(rig_file(text))


@pytest.fixture(scope="session")
def _shared_server(tmp_path_factory):
    with served(tmp_path_factory.mktemp("server"), "--clock", "manual", "--pty", "line") as server:
        yield server


@pytest.fixture
def server(_shared_server):
    """The built-in rig in a real server on the manual clock, factory-fresh but for its wear."""
    with _shared_server.lines() as ask:
        assert ask("clock manual").startswith("ok")
        assert ask("reset") == "ok"
        if ask("get pmic.ivr") != "ok 128":
            for line in ("i2c 1 w2@0x28 0x00 0x40", "step 26ms", "reset"):
                assert ask(line).startswith("ok")
    return _shared_server
