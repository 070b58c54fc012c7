import fcntl
import subprocess

import pytest

from support import PATIENCE_S, ROOT, missing, need

AVR8JS = "avr8js@0.21.1"
CACHE = ROOT / ".cache" / "firmware"


def exclusively(*command):
    """Run a command that writes to the cache, which xdist's workers share."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return subprocess.run(
            list(map(str, command)), capture_output=True, text=True, timeout=2 * PATIENCE_S
        )


@pytest.fixture(scope="session")
def node_modules():
    need("node")
    folder = CACHE / AVR8JS
    # The test for it and the install are one command, so that both are under the lock.
    install = '[ -e "$1/done" ] || { "$0" install --prefix "$1" $3 "$2" && touch "$1/done"; }'
    quietly = "--no-save --no-package-lock --no-audit --no-fund --ignore-scripts"
    done = exclusively("sh", "-c", install, need("npm"), folder, AVR8JS, quietly)
    if done.returncode:
        missing(f"npm could not install {AVR8JS}: {done.stderr}")
    return folder / "node_modules"


@pytest.fixture
def avr8js(node_modules, monkeypatch):
    monkeypatch.setenv("NODE_PATH", str(node_modules))


@pytest.fixture(scope="session")
def build():
    """Compiles a sketch as the example's Makefile does, and gives the path of its .hex."""

    def build(sketch):
        need("avr-g++")
        folder = CACHE / "build"
        make = (need("make"), "-C", ROOT / "examples" / "arduino")
        done = exclusively(*make, f"SKETCH={sketch}", f"BUILD={folder}")
        assert done.returncode == 0, done.stderr
        return folder / f"{sketch.stem}.hex"

    return build
