"""The trace's raw events, as the typed ones that tests get."""

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.rig.history import changes, in_order, messages_of
from chiprig.emulator.sim import trace
from chiprig.emulator.sim.trace import Step
from chiprig.protocols.errors import ChiprigError, quote
from chiprig.protocols.events import Event, I2cTransfer, InputChange, OutputChange, SpiTransfer


def list_events(circuit: Circuit, since_ns: int) -> list[Event]:
    if not isinstance(since_ns, int) or since_ns < 0:
        raise ChiprigError(f"since_ns is a time in nanoseconds, from 0 up, not {quote(since_ns)}")
    kept = circuit.trace.kept()
    if circuit.trace.dropped:
        # A transfer is recorded as it ends, so every piece that was dropped had begun by then.
        oldest_ns = _end_ns(kept[0]) if kept else circuit.clock.now
        whole_from_ns = 1 + max(oldest_ns, circuit.trace.cut_ns)
        if since_ns < whole_from_ns:
            raise ChiprigError(
                f"the trace has dropped its oldest {circuit.trace.dropped:,} events; "
                f"ask for those since_ns={whole_from_ns} or later"
            )
    elif not circuit.spec.cold:
        del kept[: len(circuit.devices)]  # how each stood at time 0, which is no change
    recent = (raw for raw in _whole_transactions(kept) if _end_ns(raw) >= since_ns)
    typed = (event for raw in in_order(circuit, recent) for event in _typed(circuit, raw))
    return sorted((each for each in typed if each.time_ns >= since_ns), key=attrgetter("time_ns"))


def _whole_transactions(kept: list[trace.Event]) -> list[trace.Event]:
    """The trace holds a very long I²C transaction in several events."""
    events: list[trace.Event] = []
    latest: dict[int, int] = {}  # by bus, its last event's place
    for raw in kept:
        if isinstance(raw, trace.I2cEvent):
            before = events[latest[raw.bus]] if raw.bus in latest else None
            goes_on = raw.steps and raw.steps[0][1] is not Step.START
            if goes_on and isinstance(before, trace.I2cEvent):
                steps = before.steps + raw.steps
                events[latest[raw.bus]] = replace(before, steps=steps, failure=raw.failure)
                continue
            latest[raw.bus] = len(events)
        events.append(raw)
    return events


def _end_ns(raw: trace.Event) -> int:
    if isinstance(raw, trace.I2cEvent) and raw.steps:
        began_ns, step, *_ = raw.steps[-1]
        return began_ns + raw.bit_ns * (1 if step is Step.STOP else 10)
    if isinstance(raw, trace.SpiEvent):
        return raw.time_ns + round(raw.bits * 1e9 / raw.speed_hz)
    return raw.time_ns


def _typed(circuit: Circuit, raw: trace.Event) -> Iterator[Event]:
    match raw:
        case trace.I2cEvent():
            yield from _messages(raw)
        case trace.SpiEvent():
            yield SpiTransfer(raw.time_ns, raw.bus, raw.bits, raw.sent, raw.received, raw.failure)
        case trace.SelectEvent():
            yield InputChange(raw.time_ns, f"spi:{raw.bus}.cs", int(not raw.selected))
        case trace.InputEvent():
            yield InputChange(raw.time_ns, raw.path, raw.value)
        case trace.OutputsEvent() if raw.before is not None:
            for path, value, _ in changes(circuit, raw):
                yield OutputChange(raw.time_ns, path, value)
        case trace.FindingEvent():
            yield raw.finding


def _messages(raw: trace.I2cEvent) -> Iterator[I2cTransfer]:
    messages = [each for each in messages_of(raw) if each and each[0][1] is Step.START]
    if raw.failure and not messages:  # it never got as far as an address
        yield I2cTransfer(raw.time_ns, raw.time_ns, raw.bus, None, False, b"", raw.failure)
    ends_ns = [*(each[0][0] for each in messages[1:]), _end_ns(raw)]
    for message, end_ns in zip(messages, ends_ns, strict=False):
        (time_ns, _, first, *_), *data = message
        refused = any(step is not Step.READ and not acked for _, step, _, acked, _ in message)
        failure = "nack" if refused else raw.failure if message is messages[-1] else None
        payload = bytes(byte for _, _, byte, _, _ in data)
        yield I2cTransfer(time_ns, end_ns, raw.bus, first >> 1, bool(first & 1), payload, failure)
