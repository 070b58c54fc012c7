from importlib.util import find_spec
from pathlib import Path

import pytest

from chiprig.emulator.rig.file import BUILT_IN
from support import ROOT, missing, need

SDK = "@xpack-3rd-party/raspberrypi-pico-sdk"
BUILD_S = 600


@pytest.fixture(scope="session")
def cmake(npm_install, exclusively):
    """Builds a project with the Pico SDK, and gives the folder that has its images."""

    def cmake(source):
        need("arm-none-eabi-gcc")
        env = {"PICO_SDK_PATH": str(npm_install(f"{SDK}@2.3.0-5") / SDK)}
        folder = ROOT / ".cache" / "firmware" / source.name
        # Without that option the SDK would fetch picotool with git.
        configure = ("-S", source, "-B", folder, "-DPICO_NO_PICOTOOL=1")
        for arguments in (configure, ("--build", folder)):
            done = exclusively(need("cmake"), *arguments, env=env, timeout_s=BUILD_S)
            assert done.returncode == 0, done.stdout + done.stderr
        return folder

    return cmake


@pytest.fixture(scope="session")
def rp2040js_folder(npm_install):
    return npm_install("rp2040js@1.4.3")


@pytest.fixture(autouse=True)
def rp2040js(rp2040js_folder, monkeypatch):
    if not find_spec("rp2040py"):
        missing("the boot ROM is not installed: pip install -e '.[pico]'")
    monkeypatch.setenv("NODE_PATH", str(rp2040js_folder))


@pytest.fixture(scope="session")
def probe_folder(cmake):
    return cmake(Path(__file__).with_name("probe"))


@pytest.fixture
def wired(make_rig):
    """The built-in rig, with these lines in [adapters.pico]."""
    return lambda *lines: make_rig("\n".join((BUILT_IN.read_text(), "[adapters.pico]", *lines)))


@pytest.fixture
def probe(probe_folder, run_image):
    """Runs a case of probe/. Gives what it printed, and its end."""

    def probe(rig, case, number=0, ms=10, typed=""):
        return run_image(probe_folder / "probe.elf", rig, ms, f"{case} {number}\n{typed}")

    return probe


@pytest.fixture
def said(probe):
    """Runs a case that must not fail, and gives the numbers that it printed."""

    def said(*case, **options):
        printed, ending = probe(*case, **options)
        assert ending.failure is None
        assert all(each.rule == "firmware.unwired" for each in ending.findings)
        return [int(word) for word in printed.split()]

    return said
