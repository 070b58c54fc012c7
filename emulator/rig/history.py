"""The trace, read back: its events in order, and what signals were at each instant."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.rig.paths import Place
from chiprig.emulator.sim.signals import Value
from chiprig.emulator.sim.trace import (
    TRACED_CHIPS,
    EdgesEvent,
    Event,
    I2cEvent,
    I2cStep,
    InputEvent,
    OutputsEvent,
    SpiEvent,
    Step,
)

_MOST_JOINED_BYTES = 4096


class Change(NamedTuple):
    path: str  # with its chip's number, in a chain
    value: Value
    before: Value | None  # None if the trace does not know


def in_order(circuit: Circuit, events: Iterable[Event]) -> Iterator[Event]:
    """Sorted by time, with the pieces of an SPI transfer that went byte by byte joined."""
    run: SpiEvent | None = None
    meanwhile: list[Event] = []  # as the edges of a PWM are
    for event in sorted(events, key=attrgetter("time_ns")):
        if isinstance(event, EdgesEvent):  # the transfer that they make stands for them
            continue
        if run and isinstance(event, SpiEvent) and event.bus == run.bus and _can_go_on(run):
            run = replace(
                run,
                bits=run.bits + event.bits,
                sent=run.sent + event.sent,
                received=run.received + event.received,
                failure=event.failure,
            )
            continue
        if run and _is_elsewhere(circuit, event, run.bus):
            meanwhile.append(event)
            continue
        if run:
            yield from (run, *meanwhile)
        run, meanwhile = event if isinstance(event, SpiEvent) else None, []
        if not run:
            yield event
    if run:
        yield from (run, *meanwhile)


def _is_elsewhere(circuit: Circuit, event: Event, bus: str) -> bool:
    """Whether it is a change in a device that is not on that SPI bus."""
    if isinstance(event, InputEvent):
        return circuit.spec.devices[event.path.partition(".")[0]].spi != bus
    return isinstance(event, OutputsEvent) and circuit.spec.devices[event.device].spi != bus


def _can_go_on(run: SpiEvent) -> bool:
    return run.bits == 8 * len(run.sent) and not run.failure and len(run.sent) < _MOST_JOINED_BYTES


def messages_of(event: I2cEvent) -> list[list[I2cStep]]:
    """Its steps from each START on, less the STOP. A long one's may go on from the last event."""
    messages: list[list[I2cStep]] = []
    for step in event.steps:
        if step[1] is Step.START or not messages:
            messages.append([])
        if step[1] is not Step.STOP:
            messages[-1].append(step)
    return messages


def traced_places(circuit: Circuit) -> Iterator[Place]:
    """Every signal of every chip that the trace follows."""
    for name, device in circuit.devices.items():
        for signal in device.signals.values():
            yield from _each_chip(circuit, Place(name, None, signal))


def changes(circuit: Circuit, event: Event) -> list[Change]:
    if isinstance(event, InputEvent):
        place = circuit.locate(event.path)
        return [
            Change(each.path, event.value, None if position else event.before)
            for position, each in enumerate(_each_chip(circuit, place))
        ]
    if isinstance(event, OutputsEvent):
        unpack = circuit.devices[event.device].unpack
        before = unpack(event.before) if event.before else {}
        return [
            Change(path, value, before.get(path))
            for path, value in unpack(event.snapshot).items()
            if value != before.get(path)
        ]
    return []


def _each_chip(circuit: Circuit, place: Place) -> list[Place]:
    device = circuit.devices[place.device]
    if place.chip is not None or not device.is_per_chip(place.signal):
        return [place]
    return [place._replace(chip=chip) for chip in range(min(device.count, TRACED_CHIPS))]
