"""Debian for arm64, with chiprig's dependencies, as a kernel and an initramfs in .cache/arm64/.

The packages are unpacked and never installed, so nothing of arm64's runs outside the guest.
"""

import compileall
import hashlib
import platform
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from kernel.build import run

from support import ROOT, need

CACHE = ROOT / ".cache" / "arm64"
PACKAGES = (
    *("base-files", "base-passwd", "libc-bin", "busybox-static", "dash", "bash"),
    *("coreutils", "diffutils", "findutils", "grep", "sed", "util-linux"),
    *("python3", "python3-spidev", "gcc", "libc6-dev", "golang-go", "nodejs"),
    *("i2c-tools", "spi-tools", "gpiod", "strace"),
)
WHEELS = ("gpiod", "httpx", "hypothesis", "pytest", "pytest-asyncio", "pytest-timeout")
UNUSED = ("boot", "lib/modules", "usr/lib/modules", "usr/share/doc", "usr/share/locale")


def system_files(kernel):
    """The folder with `vmlinuz` and `initramfs`, built now if it is not there."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    inputs = repr((PACKAGES, WHEELS, project["dependencies"], ROOT)).encode()
    folder = CACHE / f"{kernel}-{hashlib.sha256(inputs).hexdigest()[:12]}"
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        for old in CACHE.glob(f"{kernel}-{'?' * 12}"):
            shutil.rmtree(old)
        with tempfile.TemporaryDirectory(dir=CACHE) as work:
            _build(kernel, Path(work)).rename(folder)
    return folder


def archive(folder):
    """All that is in a folder, as an initramfs."""
    names = b"\0".join(bytes(path.relative_to(folder)) for path in sorted(folder.rglob("*")))
    options = ("--create", "--null", "--format=newc", "--owner=0:0")
    return run(need("cpio"), *options, input=names, cwd=folder)


def compile_for_guest(folder):
    """If its Python is of this one's version, that spares the guest minutes."""
    compileall.compile_dir(folder, quiet=2)


def _build(kernel, work):
    root, result = work / "root", work / "result"
    _unpack_debian(root, kernel)
    _install_python_packages(root)
    result.mkdir()
    next(root.glob("boot/vmlinuz-*")).rename(result / "vmlinuz")
    for name in UNUSED:
        shutil.rmtree(root / name, ignore_errors=True)
    (result / "initramfs").write_bytes(archive(root))
    return result


def _unpack_debian(root, kernel):
    """This machine's release, from the mirrors that its apt uses."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    query = ("indextargets", "--format", "deb $(REPO_URI) $(RELEASE) main", "Origin: Debian")
    sources = sorted(set(run(need("apt-get"), *query).decode().splitlines()))
    assert sources, "apt knows no Debian mirror; run apt-get update"
    options = ("--variant=extract", "--architectures=arm64", f"--include={','.join(PACKAGES)}")
    run(need("mmdebstrap"), *options, f"--include={kernel}", release, root, *sources)
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", root / "etc" / name)


def _install_python_packages(root):
    """chiprig is editable, and so is found in the guest's copy of the checkout."""
    python = (root / "usr/bin/python3").readlink().name
    packages = root / "usr/local/lib" / python / "dist-packages"
    run(
        *(sys.executable, "-m", "pip", "install", "--target", packages, "--only-binary=:all:"),
        *("--platform=manylinux_2_28_aarch64", "--platform=manylinux2014_aarch64"),
        *(f"--python-version={python.removeprefix('python')}", "--editable", ROOT, *WHEELS),
    )
    script = (packages / "bin/chiprig").rename(root / "usr/bin/chiprig")
    script.write_text("#!/usr/bin/python3\n" + script.read_text().partition("\n")[2])
    compile_for_guest(root / "usr/lib" / python)
