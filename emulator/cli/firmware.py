"""`chiprig firmware`."""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chiprig.emulator.cli.case import CaseName, parse_case, set_up, tell
from chiprig.emulator.cli.joined import (
    ServersRig,
    check_one_rig,
    count_resets,
    findings_since,
    release_clock,
)
from chiprig.emulator.cli.options import (
    FailOn,
    ReportFile,
    RigFile,
    Strict,
    Token,
    TraceFile,
    least_failing,
    parse_for,
)
from chiprig.emulator.cli.outcome import check_writable, conclude
from chiprig.protocols.errors import ChiprigError, quote

if TYPE_CHECKING:
    from chiprig.emulator.ports.mcu.port import Port
    from chiprig.emulator.rig.rig import Rig

CRASH_EXIT = 1

_STDIN = 0


def firmware(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The image: UF2, Intel HEX or ELF.")],
    rig_file: RigFile = None,
    connect: ServersRig = None,
    token: Token = None,
    bootrom: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The RP2040's boot ROM, in place of the installed one."),
    ] = None,
    duration: Annotated[
        str, typer.Option("--for", metavar="TIME", help="How long to run, in simulated time.")
    ] = "2s",
    inject: Annotated[
        list[str] | None,
        typer.Option(metavar="FAULT", help='A bus fault, as in "nack i2c=1 address=0x28".'),
    ] = None,
    case_name: CaseName = None,
    strict: Strict = False,
    fail_on: FailOn = None,
    report: ReportFile = None,
    trace: TraceFile = None,
) -> None:
    """Run an Arduino Uno's or a Raspberry Pi Pico's firmware against a rig."""
    from chiprig.clients.connection import Connection
    from chiprig.emulator.cli.trace import check_trace_file, save_trace
    from chiprig.emulator.ports.mcu.bridge import run_firmware
    from chiprig.emulator.ports.mcu.firmware import load_firmware
    from chiprig.emulator.ports.mcu.port import port_of, port_over

    check_one_rig(rig_file, connect)
    for_ns = parse_for(duration)
    case, trial = parse_case(case_name, connect), None
    if case and not case.suits_firmware:
        raise ChiprigError(f"case {case} is for a Linux program, and not for firmware")
    check_writable(report)
    check_trace_file(trace)
    loaded = load_firmware(file, bootrom)

    with ExitStack() as stack:
        rig: Rig | Connection
        if connect is None:
            rig, trial = set_up(case, rig_file)
            port = port_of(rig)
        else:
            rig = stack.enter_context(Connection(connect, token))
            stack.callback(release_clock, rig)
            resets = count_resets(rig)
            port = port_over(rig.request)
        for fault in inject or ():
            _inject(port, fault)

        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, frame: signals.append(number))
        paced = connect is not None  # for whoever is watching the server
        ending = run_firmware(
            loaded, port, for_ns, stdin=_STDIN, paced=paced, stopped=lambda: bool(signals)
        )

        for remark in filter(None, [*ending.notes, ending.failure]):
            print(f"chiprig: {remark}", file=sys.stderr)
        findings = findings_since(rig, resets) if isinstance(rig, Connection) else rig.findings
        findings = [*findings, *ending.findings]
        if trace:
            save_trace(rig, trace)
        code = 128 + signals[0] if signals else CRASH_EXIT if ending.failure else 0
        code = conclude(rig, tell(trial, code), least_failing(strict, fail_on), report, findings)
    raise typer.Exit(code)


def _inject(port: "Port", fault: str) -> None:
    from chiprig.protocols.remote.line import parse_reply

    try:
        parse_reply(port(f"inject {' '.join(fault.split())}\n".encode()).decode())
    except ChiprigError as error:
        raise ChiprigError(f"--inject {quote(fault)}: {error}") from None
