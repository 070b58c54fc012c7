"""A capture, played into a rig at its own times.

The levels in the capture are the wires' own, so the rig's chips pull on nothing. The core's decoder
tells a lane what they would have answered.
"""

from collections.abc import Iterator, Sequence

from chiprig.emulator.chips.learning import Learner, learner_of
from chiprig.emulator.ports.replay.channels import Bus
from chiprig.emulator.ports.replay.cycles import WriteCycles
from chiprig.emulator.ports.replay.i2c import I2cLane
from chiprig.emulator.ports.replay.lane import Lane, Stage
from chiprig.emulator.ports.replay.pins import Input, Output, Pin
from chiprig.emulator.ports.replay.spi import SpiLane
from chiprig.emulator.ports.replay.spikes import SPIKE_PS, SpikeFilter
from chiprig.emulator.ports.replay.survey import Survey
from chiprig.emulator.ports.replay.tally import Tally, format_ms
from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.rig import Rig
from chiprig.emulator.rig.spec import RigSpec
from chiprig.emulator.sim.bus_wires import PULLED_UP
from chiprig.emulator.sim.clock import US
from chiprig.emulator.sim.signals import Kind, Value
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.files.captures.capture import (
    FLOATING,
    PS_PER_NS,
    PS_PER_SECOND,
    UNKNOWN,
    Capture,
    Sample,
)

MAX_DAYS = 30
LEAST_GRACE_NS = 10 * US  # between an edge on a real output and on the model's

_DAY_PS = 24 * 3600 * PS_PER_SECOND
_DATA = ("mosi", "miso")  # which matter only at a clock's edge


class Playback:
    def __init__(self, capture: Capture, spec: RigSpec, survey: Survey) -> None:
        self.tally = Tally(notes=list(survey.notes))
        self.played = 0  # samples
        self._capture, self._survey = capture, survey
        self._used = survey.channels.used
        self._spikes = SpikeFilter(
            [
                self._used.index(channel)
                for bus, wires in survey.channels.buses.items()
                for channel in wires.values()
                if bus.kind == "i2c" and survey.sample_ps < SPIKE_PS
            ]
        )
        first = next(self._samples())
        self._origin_ps = 0 if 0 <= first.time_ps < _DAY_PS else first.time_ps
        if self._origin_ps:
            at = f"{first.time_ps / PS_PER_SECOND:.12g} s"
            self.tally.notes.append(f"times count from the capture's first sample, at {at}")
        self.rig = Rig(spec.with_inputs(self._first_inputs(spec, first)))
        self._circuit = self.rig.internals
        self._circuit.clock.counts_wire_time = False
        self._learners = self._make_learners(spec)
        stage = Stage(self._circuit, self._learners, self.tally)
        self._feeds = [self._make_feed(bus, stage) for bus in survey.channels.buses]
        self._pins = [
            (self._used.index(channel), self._make_pin(place, stage))
            for place, channel in survey.channels.pins.items()
        ]
        self._checked_at = -1  # where the trace ended when the pins were last checked

    @property
    def busy(self) -> bool:
        """Whether a transfer is under way."""
        return any(feed.lane.busy for feed in self._feeds)

    def write_cycles(self, device: str) -> WriteCycles | None:
        lanes = (feed.lane for feed in self._feeds if isinstance(feed.lane, I2cLane))
        return next((lane.cycles[device] for lane in lanes if device in lane.cycles), None)

    def play(self) -> Iterator[None]:
        """Play it all, with a pause after each change, in which the trace can be read."""
        before: Sequence[int] = [UNKNOWN] * len(self._used)
        for time_ps, levels in self._samples():
            self._advance(time_ps - self._origin_ps)
            moved = [(pin, levels[at]) for at, pin in self._pins if levels[at] != before[at]]
            # What moves within one sample did so in a good order: a latch falls, clocks, it rises.
            for pin, level in moved:
                if level == 0:
                    pin.see(level)
            for feed in self._feeds:
                feed.take(levels)
            for pin, level in moved:
                if level != 0:
                    pin.see(level if level == 1 else None)
            if self._circuit.trace.end != self._checked_at:
                self._check_pins()
            before = levels
            self.played += 1
            yield
        self._finish()

    def _samples(self) -> Iterator[Sample]:
        samples = self._spikes.passing(self._capture.samples(self._used))
        skipped = {self._used.index(n): ps for n, ps in self._survey.skipped_ps.items()}
        whole_from_ps = max(skipped.values(), default=None)
        for sample in samples:
            time_ps, levels = sample
            if whole_from_ps is not None and time_ps < whole_from_ps:
                hidden = [time_ps < skipped.get(place, time_ps) for place in range(len(levels))]
                pairs = zip(levels, hidden, strict=True)
                sample = Sample(time_ps, tuple(UNKNOWN if hide else each for each, hide in pairs))
            yield sample

    def _advance(self, time_ps: int) -> None:
        if time_ps > MAX_DAYS * _DAY_PS:
            raise ChiprigError(f"it lasts over {MAX_DAYS} days; is the unit of its times right?")
        circuit = self._circuit
        time_ns, fraction_ps = divmod(time_ps, PS_PER_NS)
        if time_ns < circuit.clock.due:
            circuit.clock.now = time_ns
        else:
            for _ in circuit.stepping(time_ns - circuit.clock.now):
                self._check_pins()
                for feed in self._feeds:
                    feed.lane.timer_fired()
        circuit.stopwatch.fraction_ns = fraction_ps / PS_PER_NS

    def _check_pins(self) -> None:
        for _, pin in self._pins:
            pin.check()
        self._checked_at = self._circuit.trace.end

    def _finish(self) -> None:
        if self._capture.ends_in_mid_line and self.busy:
            raise ChiprigError("it is cut off: its last line has no end, and is within a transfer")
        if self._capture.lacks_its_end and self.busy:
            raise ChiprigError(
                "it is cut off: it stops within a transfer, without the row that closes a Logic 2 "
                "export. If it is whole, repeat its last row with a later time"
            )
        self.tally.ends_early = self.busy
        self._check_pins()
        for feed in self._feeds:
            feed.lane.finish()
        for name, learner in self._learners.items():
            self.tally.notes += [f"{name}: {doubt}" for doubt in learner.doubts()]
        if count := self._spikes.count:
            self.tally.notes.append(
                f"{count:,} spike{'s' * (count > 1)} of under {SPIKE_PS // PS_PER_NS} ns "
                "on SCL or SDA left out, as a chip's input filter would"
            )

    # ---- Setting up

    def _first_inputs(self, spec: RigSpec, first: Sample) -> list[tuple[Place, Value]]:
        """An input's first level has been there since the rig's power came."""
        return [
            (place, level)
            for place, channel in self._survey.channels.pins.items()
            if place.signal.kind is Kind.LEVEL and place.signal.settable and spec.drivable(place)
            if (level := first.levels[self._used.index(channel)]) == 1 - int(spec.initial(place))
        ]

    def _make_learners(self, spec: RigSpec) -> dict[str, Learner]:
        places = [spec.settable_side(place) for place in self._survey.channels.pins]
        places += [wire.input for wire in spec.wires]
        places += [place for device in spec.devices.values() for place, _ in device.inputs]
        return {
            name: learner_of(type(chip))(
                chip, spec.cold, {place.signal.name for place in places if place.device == name}
            )
            for name, chip in self._circuit.devices.items()
        }

    def _make_feed(self, bus: Bus, stage: Stage) -> "_Feed":
        sample_ns = self._survey.sample_ps / PS_PER_NS
        # A trace draws a whole transfer in quarters of a bit, at times that no controller chose.
        drawn_ns = self._survey.bit_ps.get(bus, 0) / PS_PER_NS * self._capture.drawn
        wires = self._survey.channels.buses[bus]
        places = {wire: self._used.index(channel) for wire, channel in wires.items()}
        lane: Lane
        if bus.kind == "i2c":
            lane = I2cLane(bus, stage, sample_ns + 2 * drawn_ns)
            return _Feed(lane, stage, places, sample_ns + drawn_ns / 4)
        return _Feed(SpiLane(bus, stage), stage, places, None if drawn_ns else sample_ns)

    def _make_pin(self, place: Place, stage: Stage) -> Pin:
        if place.signal.settable and stage.circuit.spec.drivable(place):
            return Input(place, stage)
        glitch_ns = 2 * self._survey.sample_ps / PS_PER_NS
        # A chip may act on a byte at any point from its last bit to the end of its ACK.
        two_bits_ns = 2 * max(self._survey.bit_ps.values(), default=0) / PS_PER_NS
        return Output(place, stage, max(LEAST_GRACE_NS, two_bits_ns) + glitch_ns, glitch_ns)


class _Feed:
    """Gives a lane the levels of its wires, from when they are known."""

    def __init__(
        self, lane: Lane, stage: Stage, places: dict[str, int], resolution_ns: float | None
    ) -> None:
        """With no `resolution_ns`, times are not judged."""
        self.lane = lane
        self._places = places
        self._resolution_ns = resolution_ns
        self._clock, self._stopwatch = stage.circuit.clock, stage.circuit.stopwatch
        self._levels: dict[str, int] | None = None
        self._lost: tuple[str, int] | None = None  # the wire that has no level, and since when

    def take(self, sample: Sequence[int]) -> None:
        levels = {}
        for wire, place in self._places.items():
            level = sample[place]
            if level == FLOATING and wire in PULLED_UP:
                level = 1
            if level in (0, 1):
                levels[wire] = level
            elif wire not in _DATA:
                if self._levels and not self._lost and level == UNKNOWN:
                    self._lost = wire, self._clock.now
                return
        if self._lost:
            wire, since_ns = self._lost
            raise ChiprigError(
                f"{wire.upper()} is unknown from {format_ms(since_ns)} to "
                f"{format_ms(self._clock.now)}; replay a stretch that has no gap"
            )
        if levels == self._levels:
            return
        self._stopwatch.resolution_ns = self._resolution_ns
        if self._levels is None:
            self._stopwatch.running = False
            self.lane.begin(levels)
        else:
            self._stopwatch.running = self._resolution_ns is not None
            self.lane.drive(levels)
        self._levels = levels
        self._stopwatch.running = self._resolution_ns is not None
