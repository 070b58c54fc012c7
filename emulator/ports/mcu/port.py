"""A rig, as an MCU's bridge asks it: the line protocol, and two requests for foresight.mjs."""

import json
from collections.abc import Callable

from chiprig.emulator.ports.line import LineSession
from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.rig.live import ClockMode, LiveRig
from chiprig.emulator.rig.rig import Rig
from chiprig.emulator.sim.clock import SECOND
from chiprig.emulator.sim.spi.chain import Chain
from chiprig.protocols.bus import BusError
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.remote.line import format_failure

# From one request to its reply, each with its line break.
Port = Callable[[bytes], bytes]

_FORESEE, _FORESEEN, _NEVER = b"foresee\n", b"foreseen ", b"ok null\n"
_MOST_FORESEEN_BYTES = 256


def port_of(rig: Rig) -> Port:
    """For a rig in this process, which has no other client."""
    session = LineSession(LiveRig(rig, ClockMode.EXTERNAL, lambda: 0), {})

    def answer(request: bytes) -> bytes:
        if request == _FORESEE:
            return _foresee(rig.internals)
        if request.startswith(_FORESEEN):
            return _shift_foreseen(rig.internals, json.loads(request.removeprefix(_FORESEEN)))
        session.receive(request)
        return b"".join(iter(session.respond, None))

    return answer


def port_over(ask: Callable[[str], str]) -> Port:
    """For a server's rig, which others may change. `ask` is a connection's `request`."""

    def answer(request: bytes) -> bytes:
        if request == _FORESEE:
            return _NEVER
        try:
            reply = f"ok {ask(request.decode().rstrip())}".rstrip()
        except (BusError, ChiprigError) as error:
            reply = format_failure(error)
        return f"{reply}\n".encode()

    return answer


def _foresee(circuit: Circuit) -> bytes:
    """What the chains will send next, and for how long that holds if they are only shifted."""
    coming = {
        name: [] if bus.faults.waiting else list(bus.chip.next_bytes_out(_MOST_FORESEEN_BYTES))
        for name, bus in circuit.spi_buses.items()
        if isinstance(bus.chip, Chain)
    }
    for_ns = min(circuit.clock.due - circuit.clock.now, SECOND)
    return f"ok {json.dumps({'buses': coming, 'for_ns': for_ns})}\n".encode() if coming else _NEVER


def _shift_foreseen(circuit: Circuit, rows: list[tuple[int, str, int, int, int, float]]) -> bytes:
    for step_ns, bus, sent, foreseen, mode, speed_hz in rows:
        circuit.clock.advance(step_ns)
        if circuit.spi_buses[bus].shift(bytes((sent,)), 8, mode, float(speed_hz))[0] != foreseen:
            return b"error a chain did not send the byte that was foreseen\n"
    return b"ok\n"
