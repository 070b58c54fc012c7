"""A rig, as an MCU's bridge asks it: the line protocol, and a few requests that save time."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from chiprig.emulator.ports.line import LineSession, Queries
from chiprig.emulator.rig.live import ClockMode, LiveRig
from chiprig.emulator.rig.rig import Rig
from chiprig.emulator.sim.clock import SECOND, Clock
from chiprig.emulator.sim.spi.chain import Chain
from chiprig.emulator.sim.trace import Wave
from chiprig.protocols.bus import BusError
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.remote.line import format_failure

# From one request to its reply, each with its line break.
Port = Callable[[bytes], bytes]

_MOST_FORESEEN_BYTES = 256


def port_of(rig: Rig, before_set: Callable[[], None] = lambda: None) -> Port:
    """For a rig in this process, which has no other client. It serves one run."""
    live = LiveRig(rig, ClockMode.EXTERNAL, lambda: 0)
    meters, began_ns = live.circuit.meters(), rig.now_ns

    def catch_up(live: LiveRig, fields: str) -> None:
        wave = Wave(*json.loads(fields))
        wave.first_ns += began_ns
        meters[wave.path].catch_up(wave)
        live.circuit.trace.add_wave(wave)

    own: Queries = {
        "meters": ("the pins whose steady PWM may be told late", lambda *_: list(meters)),
        "wave [PATH, LEVEL, FIRST_NS, COUNT, SPAN_NS, PERIOD_NS]": ("such edges", catch_up),
        "edges [[STEP_NS, VALUES], ...]": (
            "a step and a set for each",
            partial(_edges, before_set),
        ),
        "foresee": ("what the chains will send next, and for how long that holds", _foresee),
        "foreseen [[STEP_NS, BUS, SENT, RECEIVED, MODE, HZ], ...]": ("shift, and check", _foreseen),
    }
    session = LineSession(live, own)

    def answer(request: bytes) -> bytes:
        if request.startswith(b"step ") and _step_quietly(live.circuit.clock, request):
            return b"ok\n"
        if request.startswith(b"set "):
            before_set()
        session.receive(request)
        return b"".join(iter(session.respond, None))

    return answer


def port_over(ask: Callable[[str], str]) -> Port:
    """For a server's rig, which others may change. `ask` is a connection's `request`."""

    def pass_on(request: str) -> str:
        if request.startswith("edges "):
            for step_ns, values in json.loads(request.removeprefix("edges ")):
                if step_ns:
                    ask(f"step {step_ns}ns")
                ask(f"set {json.dumps(values)}")
            return "null"
        return "null" if request in ("foresee", "meters") else ask(request)

    def answer(request: bytes) -> bytes:
        try:
            reply = f"ok {pass_on(request.decode().rstrip())}".rstrip()
        except (BusError, ChiprigError) as error:
            reply = format_failure(error)
        return f"{reply}\n".encode()

    return answer


def _step_quietly(clock: Clock, request: bytes) -> bool:
    """Most requests follow a `step 123ns` that passes no event. True if this was one."""
    then_ns = clock.now + int(request[len("step ") : -len("ns\n")])
    if then_ns < clock.due:
        clock.now = then_ns
    return clock.now == then_ns


def _edges(before_set: Callable[[], None], live: LiveRig, rows: str) -> None:
    circuit = live.circuit
    for step_ns, values in json.loads(rows):
        circuit.step(step_ns)
        before_set()
        circuit.update(values)


def _foresee(live: LiveRig, _: str) -> dict[str, Any] | None:
    """It holds only while the chains are shifted, and nothing else is done."""
    circuit = live.circuit
    coming = {
        name: "" if bus.faults.waiting else bus.chip.next_bytes_out(_MOST_FORESEEN_BYTES).hex()
        for name, bus in circuit.spi_buses.items()
        if isinstance(bus.chip, Chain)
    }
    for_ns = min(circuit.clock.due - circuit.clock.now, SECOND)
    return {"buses": coming, "for_ns": for_ns} if coming else None


def _foreseen(live: LiveRig, rows: str) -> None:
    circuit = live.circuit
    for step_ns, bus, sent, foreseen, mode, speed_hz in json.loads(rows):
        circuit.clock.advance(step_ns)
        received = circuit.spi_buses[bus].shift(bytes.fromhex(sent), None, mode, float(speed_hz))
        if received.hex() != foreseen:
            raise ChiprigError("a chain did not send the byte that was foreseen")
