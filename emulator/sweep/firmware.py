"""Firmware as a sweep's driver. It has no end and no exit code, so what it shows is judged."""

import os
from pathlib import Path
from tempfile import TemporaryFile

from chiprig.emulator.ports.mcu.bridge import run_firmware
from chiprig.emulator.ports.mcu.firmware import Firmware
from chiprig.emulator.ports.mcu.port import port_of
from chiprig.emulator.sweep.board import Values
from chiprig.emulator.sweep.trial import Ending, Run, Trial

_ELF_32 = b"\x7fELF\x01"
_STDOUT = 1
_MOST_BOARDS = 500


def is_image(word: str) -> bool:
    """A Linux program that a sweep can run is a script, or has 64 bits."""
    path = Path(word)
    if path.suffix.lower() == ".elf" and path.is_file():
        with path.open("rb") as file:
            return file.read(len(_ELF_32)) == _ELF_32
    return path.suffix.lower() in (".hex", ".uf2")


def drive_firmware(firmware: Firmware, for_ns: int, trial: Trial) -> Run:
    """A fault shifts a loop in time, so each board of the last quarter is as good as the last."""
    late_ns = for_ns * 3 // 4
    boards: list[Values] = []
    early = 0  # transfers

    def look() -> None:
        if trial.rig.now_ns >= late_ns and (board := trial.probe.settings()) not in boards:
            boards.append(board)
            del boards[1:-_MOST_BOARDS]

    def on_transfer() -> None:
        nonlocal early
        early += trial.rig.now_ns < late_ns
        look()

    trial.on_transfer = on_transfer
    with TemporaryFile() as serial:
        end = run_firmware(firmware, port_of(trial.rig, look), for_ns, stdout=serial)
        serial.seek(0)
        with os.fdopen(_STDOUT, "wb", closefd=False) as stdout:
            stdout.writelines(serial)
    if end.failure and not end.hung:  # the sweep knows a hang by the undisturbed run
        what = end.failure.partition("the firmware ")[2]
        ending = Ending(what, failed=end.exited, crashed=not end.exited)
    else:
        ending = Ending("ran until its time was up")
    trial.probe.keep_pwm_going()
    run = trial.finish(ending)
    run.findings += end.findings
    run.passed_through, run.late_transfers = boards, len(run.transfers) - early
    return run
