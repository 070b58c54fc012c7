import gc
import os
import signal
from contextlib import ExitStack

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

# A script's background jobs ignore these, and so would every process that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGQUIT, signal.SIG_DFL)


def pytest_collection_finish():
    """Or each full collection of garbage would walk thousands of tests, and each fork copy them."""
    gc.freeze()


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


@pytest.fixture
def own(tmp_path, make_rig):
    """Builds a rig of one chip, `Own`, from the body of its class."""

    def build(body, base="RegisterChip", before="", keys="i2c = 1"):
        (tmp_path / "own.py").write_text(
            f"from chiprig.emulator import *\n{before}\nclass Own({base}):\n    address = 0x10\n"
            + "".join(f"    {line}\n" for line in body.splitlines())
        )
        return make_rig(f'[devices.own]\nchip = "./own.py:Own"\n{keys}\n')

    return build


@pytest.fixture(scope="session")
def _fresh_server(tmp_path_factory):
    """Starting a server is slow, so one is reset and used again until its EEPROM is written."""
    with ExitStack() as stack:
        current = None

        def fresh():
            nonlocal current
            if current:
                with current.lines() as ask:
                    assert ask("clock manual").startswith("ok") and ask("reset") == "ok"
                    if ask("get pmic.nv_wear") == "ok 0":
                        return current
            stack.close()
            options = "--clock", "manual", "--pty", "line"
            current = stack.enter_context(served(tmp_path_factory.mktemp("server"), *options))
            return current

        yield fresh


@pytest.fixture
def server(_fresh_server):
    """The built-in rig in a real server on the manual clock, factory-fresh."""
    return _fresh_server()
