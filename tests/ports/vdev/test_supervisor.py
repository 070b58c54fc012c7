import os
import platform
import signal
import struct
import subprocess
from collections import Counter
from pathlib import Path

import pytest
from inside import locally, sh

from support import chiprig


def counted_on_the_wire(script):
    log = Path(os.environ["PROBE_LOG"])
    log.write_text("")
    return sh(script), Counter(log.read_text().split())


def test_a_static_c_program_lights_the_backlight(inside, driver):
    assert sh(f"{driver} light") == "0x20"
    inside.step("10ms")
    assert inside["backlight.leda1_ma"] == pytest.approx(16.5)


@locally
@pytest.mark.parametrize("handler", ["restart", "interrupt"])
def test_5000_writes_under_a_fast_timer_are_5000_on_the_bus(inside, driver, handler):
    signals, seen = counted_on_the_wire(f"{driver} {handler}")
    assert int(signals) > 100
    assert seen == {"W": 5000, "5a": 5000, "P": 5000}


def test_threads_of_two_processes_share_the_bus(inside, driver):
    assert counted_on_the_wire(f"{driver} threads")[1] == {"W": 800, "11": 400, "22": 400, "P": 800}


@locally
def test_ten_thousand_opens_and_closes_leak_nothing(inside, driver):
    agent = Path(f"/proc/{os.getppid()}/status").read_text()
    supervisor = Path("/proc", agent.partition("PPid:")[2].split()[0])

    def after_churning():
        sh(f"{driver} churn")
        kilobytes = int((supervisor / "status").read_text().partition("RssAnon:")[2].split()[0])
        return len(list((supervisor / "fd").iterdir())), kilobytes

    (fds, kilobytes), (fds_later, kilobytes_later) = after_churning(), after_churning()
    assert fds_later <= fds < 30
    assert kilobytes_later - kilobytes < 300  # 30 bytes an open, which is less than any object


def exit_0_in_32_bits():
    """An ELF file of one segment, for this machine's 32-bit forerunner."""
    machine, flags, code = {
        "x86_64": (3, 0, "31db b801000000 cd80"),  # xor ebx, ebx; mov eax, 1; int 0x80
        "aarch64": (40, 0x05000000, "0000a0e3 0170a0e3 000000ef"),  # mov r0, 0; mov r7, 1; svc 0
    }[platform.machine()]
    base, header_bytes, segment_bytes, code = 0x100000, 52, 32, bytes.fromhex(code)
    entry = header_bytes + segment_bytes
    header = (2, machine, 1, base + entry, header_bytes, 0, flags, header_bytes, segment_bytes, 1)
    segment = (1, 0, base, base, entry + len(code), entry + len(code), 5, 0x10000)
    return struct.pack("<16s2H5I3H6x8I", b"\x7fELF\1\1\1", *header, *segment) + code


def test_a_32_bit_program_is_killed_before_it_can_reach_real_hardware(tmp_path):
    program = tmp_path / "program"
    program.write_bytes(exit_0_in_32_bits())
    program.chmod(0o755)
    try:
        subprocess.run([program], check=True)
    except OSError:
        pytest.skip("this kernel runs no 32-bit programs")
    done = chiprig("run", program)
    assert done.returncode == -signal.SIGKILL
    assert "a 32-bit program was killed" in done.stderr
