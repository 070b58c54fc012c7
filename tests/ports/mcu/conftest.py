import fcntl
import os
import subprocess
from dataclasses import replace

import pytest

from chiprig.emulator.ports.mcu.bridge import run_firmware
from chiprig.emulator.ports.mcu.firmware import load_firmware
from chiprig.emulator.ports.mcu.port import port_of
from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.sim.timing import stretch_clock
from chiprig.emulator.sim.trace import Trace
from chiprig.protocols.events import SpiTransfer
from support import PATIENCE_S, ROOT, missing, need

CACHE = ROOT / ".cache" / "firmware"


@pytest.fixture(scope="session")
def exclusively():
    """Runs a command that writes to the cache, which xdist's workers share."""

    def exclusively(*command, env=None, timeout_s=2 * PATIENCE_S):
        CACHE.mkdir(parents=True, exist_ok=True)
        with (CACHE / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return subprocess.run(
                list(map(str, command)),
                capture_output=True,
                text=True,
                timeout=timeout_s,
                env=os.environ | (env or {}),
            )

    return exclusively


@pytest.fixture(scope="session")
def npm_install(exclusively):
    """Gives the node_modules folder that has a package."""

    def npm_install(package):
        need("node")
        folder = CACHE / package.rpartition("/")[2]
        # The test for it and the install are one command, so that both are under the lock.
        install = '[ -e "$1/done" ] || { "$0" install --prefix "$1" $3 "$2" && touch "$1/done"; }'
        quietly = "--no-save --no-package-lock --no-audit --no-fund --ignore-scripts"
        done = exclusively("sh", "-c", install, need("npm"), folder, package, quietly)
        if done.returncode:
            missing(f"npm could not install {package}: {done.stderr}")
        return folder / "node_modules"

    return npm_install


@pytest.fixture(scope="session")
def node_modules(npm_install):
    return npm_install("avr8js@0.21.1")


@pytest.fixture
def avr8js(node_modules, monkeypatch):
    monkeypatch.setenv("NODE_PATH", str(node_modules))


@pytest.fixture(scope="session")
def build(exclusively):
    """Compiles a sketch as the example's Makefile does, and gives the path of its .hex."""

    def build(sketch):
        need("avr-g++")
        folder = CACHE / "build"
        make = (need("make"), "-C", ROOT / "examples" / "arduino")
        done = exclusively(*make, f"SKETCH={sketch}", f"BUILD={folder}")
        assert done.returncode == 0, done.stderr
        return folder / f"{sketch.stem}.hex"

    return build


@pytest.fixture
def stretching(monkeypatch):
    """Makes a rig's backlight stretch SCL after its address."""

    def stretching(rig, ms):
        chip = rig.internals.devices["backlight"]
        start = chip.start
        monkeypatch.setattr(
            chip, "start", lambda *how: stretch_clock(chip, ms * 10**6) or start(*how)
        )

    return stretching


@pytest.fixture
def run_image(tmp_path):
    """Runs an image on a rig, with text on its serial port. Gives what it printed, and its end."""

    def run_image(image, rig, ms, typed=""):
        (tmp_path / "typed").write_text(typed)
        with (tmp_path / "typed").open() as stdin, (tmp_path / "printed").open("w") as stdout:
            ending = run_firmware(
                load_firmware(image), port_of(rig), ms * 10**6, stdin=stdin.fileno(), stdout=stdout
            )
        return (tmp_path / "printed").read_text(), ending

    return run_image


@pytest.fixture
def take_out(tmp_path, monkeypatch):
    """From then on a method of a bridge's does nothing. It first prints a 0, to show that."""

    def take_out(file, owner, method):
        source = (ROOT / "emulator/ports/mcu" / file).as_uri()
        (tmp_path / "patch.mjs").write_text(
            f'import {{ {owner} }} from "{source}";\n'
            'const say = () => void (globalThis.said ??= process.stdout.write("0 "));\n'
            f"{owner}.prototype.{method} = say;"
        )
        monkeypatch.setenv("NODE_OPTIONS", f"--import={(tmp_path / 'patch.mjs').as_uri()}")

    return take_out


@pytest.fixture
def stop_skipping(take_out):
    """From then on an MCU runs every turn of its loops."""
    return lambda mcu: take_out(f"{mcu}/spin.mjs", "Spin", "skip")


@pytest.fixture
def waves(monkeypatch):
    """The steady waves that any rig has been told of."""
    waves, add = [], Trace.add_wave
    monkeypatch.setattr(
        Trace, "add_wave", lambda trace, wave: waves.append(wave) or add(trace, wave)
    )
    return waves


@pytest.fixture
def stop_holding(waves, monkeypatch):
    """From then on a bridge sends each edge of PWM as it comes."""
    return lambda: (waves.clear(), monkeypatch.setattr(Circuit, "meters", lambda circuit: {}))


@pytest.fixture
def observed():
    """The panel's PWM, the rig's other events, and its report.

    Events of one instant have no order, and an edge that is sent within an SPI byte dates it.
    """

    def observed(rig, since_ns=0):
        edges, others = [], []
        for event in rig.events(since_ns):
            undated = replace(event, time_ns=0) if isinstance(event, SpiTransfer) else event
            (edges if getattr(event, "path", "") == "panel.pwm" else others).append(undated)
        return edges, others, rig.report()

    return observed
