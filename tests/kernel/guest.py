"""A Linux guest in QEMU, with no network, in which a test runs the host's own programs."""

import base64
import itertools
import json
import socket
import subprocess
from contextlib import contextmanager

from support import need, wait_for

PATIENCE_S = 180  # the guest's processor is emulated, and the host may be busy
KERNEL_OPTIONS = "console=ttyS0 loglevel=5 mitigations=off no_timer_check cryptomgr.notests"


class Guest:
    def __init__(self, channel, folder):
        self._channel = channel
        self._replies = channel.makefile("rb")
        self._folder = folder

    def attempt(self, command):
        """Run a shell command in /run. Returns its exit code, and all that it printed."""
        self._send(command)
        code, _, output = self._reply().partition(b" ")
        return int(code), base64.b64decode(output).decode(errors="replace").strip()

    def __call__(self, command):
        code, output = self.attempt(f"set -e; {command}")
        assert code == 0, f"{command}\nexited with {code}:\n{output}"
        return output

    def wait_for_boot(self):
        assert self._reply() == b"ready"

    def reboot(self):
        self._send("./busybox reboot -f")
        self.wait_for_boot()

    def _send(self, command):
        self._channel.sendall(base64.b64encode(command.encode()) + b"\n")

    def _reply(self):
        try:
            line = self._replies.readline()
        except OSError:
            line = b""
        logs = (self._folder / name for name in ("qemu.log", "console.log"))
        assert line, "the guest does not answer:\n" + "".join(
            log.read_text(errors="replace")[-3000:] for log in logs if log.exists()
        )
        return line.removesuffix(b"\n")


@contextmanager
def booted(files, folder, i2c_socket):
    """A guest whose /dev/i2c-0 is served on `i2c_socket`. `folder` gets its logs."""
    ours, theirs = socket.socketpair()
    monitor, their_monitor = socket.socketpair()
    options = [
        ("-machine", "pc,memory-backend=ram"),
        # Writing over code that QEMU has translated is slow. With the default size of that cache,
        # a reboot takes minutes.
        ("-accel", "tcg,tb-size=32"),
        ("-cpu", "qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt"),  # x86-64-v2, for the host's programs
        ("-object", "memory-backend-memfd,id=ram,size=1G,share=on"),
        ("-kernel", files / "vmlinuz"),
        ("-initrd", files / "initramfs"),
        ("-append", KERNEL_OPTIONS),
        ("-acpitable", f"file={files / 'board.aml'}"),
        ("-display", "none"),
        ("-serial", f"file:{folder / 'console.log'}"),
        ("-chardev", f"socket,id=i2c,path={i2c_socket},reconnect=1"),
        ("-chardev", f"socket,id=monitor,fd={their_monitor.fileno()}"),
        ("-mon", "chardev=monitor,mode=control"),
        ("-fsdev", "local,id=host,path=/,readonly=on,security_model=none,multidevs=remap"),
        ("-device", "virtio-9p-pci,fsdev=host,mount_tag=host"),
        ("-chardev", f"socket,id=commands,fd={theirs.fileno()}"),
        ("-device", "virtio-serial-pci"),
        ("-device", "virtserialport,chardev=commands"),
    ]
    with theirs, their_monitor, (folder / "qemu.log").open("w") as log:
        qemu = subprocess.Popen(
            [need("qemu-system-x86_64"), "-nodefaults", "-S", *itertools.chain(*options)],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[theirs.fileno(), their_monitor.fileno()],
        )
    try:
        with ours, monitor:
            ours.settimeout(PATIENCE_S)
            monitor.settimeout(PATIENCE_S)
            _plug_in_and_start(monitor.makefile("rw"), folder)
            guest = Guest(ours, folder)
            guest.wait_for_boot()
            yield guest
    finally:
        qemu.kill()
        qemu.wait()


def _plug_in_and_start(monitor, folder):
    """With `reconnect`, QEMU connects too late for a device that is on its command line."""

    def ask(command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=monitor, flush=True)
        for reply in map(json.loads, monitor):
            assert "error" not in reply, reply
            if "return" in reply:
                return reply["return"]
        raise AssertionError((folder / "qemu.log").read_text())

    with monitor:
        ask("qmp_capabilities")
        wait_for(lambda: "disconnected" not in str(ask("query-chardev")), "QEMU to connect")
        ask("device_add", driver="vhost-user-i2c-pci", chardev="i2c", addr="5")
        ask("cont")
