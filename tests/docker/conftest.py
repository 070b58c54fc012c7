"""A Docker daemon of the tests' own, and a base image for it that needs no registry."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from support import PATIENCE_S, ROOT, missing, need, wait_for

CACHE = ROOT / ".cache" / "docker"
BASE_IMAGE = "chiprig-test-base"
DEBIAN_PACKAGES = ["python3-venv", "libstdc++6", "mosquitto", "mosquitto-clients"]

# What runs under this has its own mounts and processes, and all of them end when pytest does.
CONTAINED = ["setpriv", "--pdeathsig=KILL", "unshare", "--pid", "--mount-proc", "--kill-child"]

# A private /run hides the machine's own containerd, which dockerd would otherwise use. It holds
# the images too, which are far quicker to make and to throw away in memory.
# The other two mounts keep off the machine what the daemon writes there, whatever its options.
START_DAEMON = """
for folder in /run /opt /etc/docker; do
  if [ -d $folder ]; then mount -t tmpfs private $folder; fi
done
ip link set lo up
"$@"
"""


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def cached(name, inputs, make):
    """A file that is made again only when its inputs change."""
    path = CACHE / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}.tar"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            make(Path(folder) / path.name)
            for stale in CACHE.glob(f"{name}-*.tar"):
                stale.unlink()
            (Path(folder) / path.name).rename(path)
    return path


def debian():
    """This machine's release of Debian, from the mirror that its apt uses."""
    release = platform.freedesktop_os_release().get("VERSION_CODENAME")
    query = ["indextargets", "--format", "$(REPO_URI)", f"Codename: {release}", "Origin: Debian"]
    mirrors = output_of(need("apt-get"), *query).split()
    if not mirrors:
        missing("apt knows no Debian mirror; run apt-get update")

    def make(path):
        options = ["--variant=essential", f"--include={','.join(DEBIAN_PACKAGES)}"]
        output_of(*CONTAINED, need("mmdebstrap"), *options, release, path, mirrors[0])

    return cached("debian", [release, DEBIAN_PACKAGES], make)


def base_image():
    """Debian, with the wheels that chiprig needs in /wheels."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    system = debian()

    def make(path):
        wheels = path.with_name("wheels")
        shutil.copy(system, path)
        with tarfile.open(path, "a") as image:
            python = image.getmember("./usr/bin/python3").linkname.removeprefix("python")
            options = ["--only-binary=:all:", "--python-version", python, "--dest", wheels]
            output_of(sys.executable, "-m", "pip", "download", *options, *wanted)
            image.add(wheels, "./wheels")

    return cached("base", [system.name, wanted], make)


class Daemon:
    def __init__(self, folder, process):
        self._process = process
        # Nothing of the user's own Docker or Compose settings gets in.
        self.env = {
            "PATH": os.environ["PATH"],
            "HOME": str(folder),
            "DOCKER_HOST": f"unix://{folder}/docker.sock",
            "BASE_IMAGE": BASE_IMAGE,
            "BROKER_IMAGE": BASE_IMAGE,
        }

    def run(self, *command, **env):
        """Run a command to its end, as if on the daemon's machine: its loopback is the daemon's."""
        return subprocess.run(
            ["nsenter", f"--net=/proc/{self._process.pid}/ns/net", *map(str, command)],
            env=self.env | env,
            cwd=ROOT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def __call__(self, *command, **env):
        """The output of a command that has to succeed."""
        done = self.run(*command, **env)
        assert done.returncode == 0, done.stdout
        return done.stdout.strip()


@pytest.fixture(scope="session")
def daemon():
    """It has a network namespace with no way out, and only the base image."""
    if os.geteuid():
        missing("a Docker daemon needs root")
    for tool in ("docker", "docker-compose", "ip", "curl", "mosquitto_sub"):
        need(tool)
    dockerd, image = need("dockerd"), base_image()
    # pytest's own folders have paths too long for a socket.
    with tempfile.TemporaryDirectory(prefix="chiprig-docker-") as name:
        folder = Path(name)
        (folder / "daemon.json").write_text("{}")
        options = [
            f"--config-file={folder}/daemon.json",
            "--data-root=/run/images",
            f"--host=unix://{folder}/docker.sock",
            f"--cgroup-parent=/{folder.name}",
            "--exec-opt=native.cgroupdriver=cgroupfs",
            "--iptables=false",
        ]
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(
                [*CONTAINED, "--net", "sh", "-ec", START_DAEMON, "sh", dockerd, *options],
                env={"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"},
                stdout=log,
                stderr=log,
            )
        try:
            wait_for(lambda: (folder / "docker.sock").exists() or process.poll() is not None)
            daemon = Daemon(folder, process)
            assert daemon.run("docker", "info").returncode == 0, (folder / "log").read_text()
            offline = "--change=ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
            path = "--change=ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin"
            daemon("docker", "import", offline, path, image, BASE_IMAGE)
            yield daemon
        finally:
            process.kill()
            process.wait(PATIENCE_S)
            wait_for(lambda: remove_cgroups(folder.name), "the containers to end")


def remove_cgroups(name):
    """Namespaces don't take these with them. True once all have gone."""
    root = Path("/sys/fs/cgroup")
    tops = [root / name, *root.glob(f"*/{name}")]
    for top in tops:
        for folder, _, _ in os.walk(top, topdown=False):
            with suppress(OSError):
                Path(folder).rmdir()
    return not any(top.exists() for top in tops)
