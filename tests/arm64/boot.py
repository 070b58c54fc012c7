"""Run a command in a copy of this checkout, on arm64 Linux in QEMU, and exit as it does.

    python -m arm64.boot KERNEL_PACKAGE COMMAND...

The guest has no network and no disk. Its processors take turns on one of this machine's.
"""

import itertools
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from arm64.system import archive, compile_for_guest, system_files
from kernel.build import run

from support import ROOT, need

CPU = os.environ.get("CPU", "cortex-a72")  # a Pi 4's. A kernel with 16K pages needs cortex-a76
KERNEL_OPTIONS = "console=ttyAMA0 quiet panic=-1 mitigations=off cryptomgr.notests"


def additions(folder, command):
    """What changes from one boot to the next, as an archive to put after the system's."""
    checkout = folder / ROOT.relative_to("/")
    listing = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in os.fsdecode(listing).split("\0"):
        if (ROOT / name).is_file():
            (checkout / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, checkout / name)
    compile_for_guest(checkout)
    shutil.copy(Path(__file__).with_name("init.sh"), folder / "init")
    (folder / "command").write_text(f"cd {shlex.quote(str(ROOT))} && {shlex.join(command)}\n")
    return archive(folder)


def main(kernel, *command):
    qemu, system = need("qemu-system-aarch64"), system_files(kernel)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        with Path(shutil.copy(system / "initramfs", work)).open("ab") as initramfs:
            initramfs.write(additions(work / "additions", command))
        options = [
            ("-machine", "virt", "-cpu", CPU, "-smp", "2", "-m", "4G"),
            ("-accel", "tcg,thread=single"),
            ("-nodefaults", "-no-reboot", "-display", "none"),
            ("-kernel", system / "vmlinuz", "-initrd", initramfs.name, "-append", KERNEL_OPTIONS),
            ("-serial", "stdio"),
            ("-chardev", f"file,id=code,path={work / 'code'}"),
            ("-device", "pci-serial,chardev=code"),
        ]
        words = ["nice", qemu, *itertools.chain(*options)]
        subprocess.run(words, stdin=subprocess.DEVNULL, check=True)
        code = (work / "code").read_text()
    return int(code) if code else "the guest stopped before the command had ended"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
