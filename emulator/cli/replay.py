"""`chiprig replay`."""

import heapq
import sys
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chiprig.emulator.cli.options import (
    FailOn,
    ReportFile,
    RigFile,
    Strict,
    TraceFile,
    least_failing,
)
from chiprig.emulator.cli.outcome import check_writable, conclude
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.remote.log import Entry, EntryKind

if TYPE_CHECKING:
    from chiprig.emulator.ports.replay.playback import Playback
    from chiprig.emulator.ports.replay.replay import Replay

MISMATCH_EXIT = 1

_MOST_REPEATED = 5  # mismatches, in the summary
# The log is printed between transfers, unless the trace would overflow before the next one.
_EVENTS_AT_A_TIME = 64
_MOST_EVENTS_AT_A_TIME = 2048


def replay(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="From a logic analyser: .sr, VCD or CSV.")
    ],
    rig_file: RigFile = None,
    maps: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="CHANNEL=PATH", help="What a channel is: D0=scl, or D2=backlight.en."
        ),
    ] = None,
    sample_rate: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="The analyser's, as in 24MHz, if the file lacks it."),
    ] = None,
    strict: Strict = False,
    fail_on: FailOn = None,
    report: ReportFile = None,
    trace: TraceFile = None,
) -> None:
    """Play a real board's traffic into a rig, and show where chips and models differ."""
    from chiprig.emulator.cli.trace import check_trace_file, save_trace
    from chiprig.emulator.ports.replay.replay import Replay
    from chiprig.emulator.rig.file import BUILT_IN, read_spec
    from chiprig.protocols.files.captures.capture import parse_sample_ps

    check_writable(report)
    check_trace_file(trace)
    for output in (report, trace):
        if output and output.exists() and capture.exists() and output.samefile(capture):
            raise ChiprigError(f"cannot write {output}: it is the capture")
    sample_ps = parse_sample_ps(sample_rate) if sample_rate is not None else None
    spec = read_spec(rig_file or BUILT_IN)
    try:
        file = capture.open("rb")
    except OSError as error:
        raise ChiprigError(f"cannot read {capture}: {error.strerror}") from None
    with file:
        try:
            session = Replay(file, spec, maps or [], sample_ps)
            _print_log(session.playback)
            session.check_reached()
        except ChiprigError as error:
            is_the_rigs = str(error).startswith(spec.origin)
            raise ChiprigError(str(error) if is_the_rigs else f"{capture}: {error}") from None
        explanations = session.explain()

    rig, tally = session.playback.rig, session.playback.tally
    if trace:
        save_trace(rig, trace)
    code = MISMATCH_EXIT if tally.mismatches else 0
    more = _report(session, explanations)
    code = conclude(rig, code, least_failing(strict, fail_on), report, more=more)
    for line in _summary(session, explanations):
        print(f"chiprig: {line}", file=sys.stderr)
    raise typer.Exit(code)


def _print_log(playback: "Playback") -> None:
    from chiprig.emulator.cli.trace import coloured
    from chiprig.emulator.views.timeline.decode import Cursor, read_log

    circuit, unread = playback.rig.internals, playback.tally.unread
    cursor = Cursor.oldest(circuit)

    def flush() -> None:
        nonlocal cursor
        entries, cursor = read_log(circuit, cursor, sys.maxsize)
        mismatches = [
            Entry(each.time_ns, EntryKind.FAILED, each.device, f"MISMATCH {each}")
            for each in sorted(unread)
        ]
        unread.clear()
        for entry in heapq.merge(entries, mismatches, key=attrgetter("time_ns")):
            print(coloured(entry))

    for _ in playback.play():
        waiting = circuit.trace.end - cursor.serial
        if waiting >= _EVENTS_AT_A_TIME and (
            waiting >= _MOST_EVENTS_AT_A_TIME or not playback.busy
        ):
            flush()
    flush()
    sys.stdout.flush()


def _summary(session: "Replay", explanations: dict[str, str]) -> list[str]:
    tally, count = session.playback.tally, session.playback.tally.mismatches.total()
    lines = [*tally.notes, session.describe_resolution()]
    if tally.strangers:
        lines.append(f"not in the rig: {tally.describe_strangers()}")
    for each in sorted(tally.kept)[:_MOST_REPEATED]:
        lines.append(f"mismatch: {each.device} at {each.time_ns / 1e6:.3f} ms: {each}")
    lines += [f"{device}: {text}" for device, text in explanations.items()]
    verdict = f"{count:,} mismatch{'es' * (count > 1)}" if count else "no mismatch"
    unknown = f"; {tally.unknown:,} more that no model could know" if tally.unknown else ""
    cut = "; the capture stops within a transfer" * tally.ends_early
    verdict += f" in {tally.compared:,} ACKs, bytes and edges compared{unknown}{cut}"
    return [*lines, verdict]


def _report(session: "Replay", explanations: dict[str, str]) -> dict[str, Any]:
    tally = session.playback.tally
    return {
        "mismatches": [mismatch.to_json() for mismatch in sorted(tally.kept)],
        "replay": {
            "mismatches": tally.mismatches.total(),
            "compared": tally.compared,
            "unknown": tally.unknown,
            "resolution_s": session.survey.sample_ps / 1e12,
            "other_addresses": [
                {"bus": bus, "address": address, "count": count}
                for (bus, address), count in sorted(tally.strangers.items())
            ],
            "explanations": explanations,
            "notes": tally.notes,
        },
    }
