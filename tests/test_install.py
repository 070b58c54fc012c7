"""Installed into a new environment outside the checkout, as users install it, chiprig serves."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support import ROOT, need, served

pytestmark = pytest.mark.install


def run(*command, cwd=None):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """A repository of its own with the files that are tracked, or about to be."""
    git, copy = need("git"), tmp_path / "source"
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    for name in run(
        git, "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).split():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run(git, *identity, *words, cwd=copy)
    return copy


@pytest.mark.parametrize("how", ["wheel", "git"])
def test_it_serves_once_installed(tmp_path, source, how):
    if how == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", source)
        (target,) = (tmp_path / "dist").glob("*.whl")
    else:
        target = f"git+{source.as_uri()}"
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python = home / "bin/python"
    site = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    # The dependencies are borrowed, so that no network is needed. The editable chiprig among
    # them is not: its hook is a .pth file, and those are read only in an environment's own folder.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    run(python, "-m", "pip", "install", *options, target, cwd=tmp_path)

    where = run(python, "-c", "import chiprig.emulator as e; print(e.__file__)", cwd=tmp_path)
    assert where.startswith(str(site))
    assert not {"clients", "protocols", "emulator"} & {path.name for path in site.iterdir()}
    for folder in ("clients", "emulator", "protocols"):
        for file in (source / folder).rglob("*.*"):
            assert (site / "chiprig" / file.relative_to(source)).exists()
    with served(tmp_path, command=[home / "bin/chiprig"], cwd=tmp_path) as server:
        with server.lines() as ask:
            assert ask("i2c 1 w2@0x66 0 0x20 w2 3 1") == "ok"
        assert server.http.get("/api/signals/backlight.leda1_ma").json()["value"] == 16.5
        assert "chiprig" in server.http.get("/").text
