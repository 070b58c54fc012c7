"""The trace as a file, made a piece at a time so that a server can attend to drivers meanwhile."""

import time
from collections.abc import Iterator

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.sim.trace import Event, I2cEvent, Step
from chiprig.emulator.views.timeline.decode import decode, dropped_notice
from chiprig.protocols.files import pcap
from chiprig.protocols.remote.log import TraceFormat

MAX_EXPORTS = 8  # at once on each port, since each holds on to the events of a whole trace
TURN_S = 0.002


def export(circuit: Circuit, kind: TraceFormat) -> Iterator[bytes]:
    """The trace as it is at this call, in pieces that each take about TURN_S to make."""
    if kind is TraceFormat.LOG:
        return in_turns(_log(circuit, circuit.trace.kept(), circuit.trace.dropped))
    if kind is TraceFormat.PCAP:
        return in_turns(_pcap(circuit, circuit.trace.since(), circuit.trace.dropped))
    from chiprig.emulator.views.timeline.vcd import Dump

    return in_turns(Dump(circuit, analog=kind is TraceFormat.ANALOG_VCD).pieces())


def in_turns(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """As many at a time as are made in TURN_S."""
    turn, deadline = bytearray(), time.perf_counter() + TURN_S
    for piece in pieces:
        turn += piece
        if time.perf_counter() > deadline:
            yield bytes(turn)
            turn, deadline = bytearray(), time.perf_counter() + TURN_S
    yield bytes(turn)


def _log(circuit: Circuit, events: list[Event], dropped: int) -> Iterator[bytes]:
    if dropped:
        yield f"{dropped_notice(circuit, events, dropped)}\n".encode()
    for entry in decode(circuit, events):
        yield f"{entry}\n".encode() if entry else b""


def _pcap(circuit: Circuit, events: list[Event], dropped: int) -> Iterator[bytes]:
    yield pcap.HEADER
    transfers = sorted((e for e in events if isinstance(e, I2cEvent)), key=lambda e: e.time_ns)
    for bus in circuit.i2c_buses if dropped else ():
        yield pcap.overrun(transfers[0].time_ns if transfers else 0, bus)
    # A very long message spans events, so each stays open until the next START or the STOP.
    opened: dict[int, tuple[int, bytearray]] = {}
    for event in transfers:
        for time_ns, kind, byte, _, _ in event.steps:
            if kind in (Step.START, Step.STOP) and event.bus in opened:
                began_ns, data = opened.pop(event.bus)
                yield pcap.message(began_ns, event.bus, bytes(data))
            if kind is Step.START:
                opened[event.bus] = time_ns, bytearray()
            if event.bus in opened:
                opened[event.bus][1].append(byte)
    for bus, (began_ns, data) in opened.items():
        yield pcap.message(began_ns, bus, bytes(data))
