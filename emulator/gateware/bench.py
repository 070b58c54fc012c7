"""The bench: ties, the two clocks kept in step, and the verdict when its block ends."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Self

import cocotb
from cocotb import simtime
from cocotb.triggers import ReadWrite, Timer

from chiprig.emulator.gateware.bits import Bit, Port
from chiprig.emulator.gateware.traffic import Traffic
from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.rig import Rig
from chiprig.emulator.sim.bus_wires import PULLED_UP
from chiprig.emulator.sim.clock import NEVER
from chiprig.emulator.sim.pins import PinDrive, logic_level
from chiprig.emulator.sim.spi.wires import SpiWires
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.finding import Finding, Severity

MOST_SKEW_NS = 2  # for which the two halves of a pair may be alike, as they cross

_FS_PER_NS = 10**6
_LEVELS = {"0": 0, "1": 1, "L": 0, "H": 1}
_INOUT = (
    "An inout does not show what the design does while a chip pulls it low, so tie it with the "
    "signal that enables its driver: open_drain(path, dut.sda, pulls=dut.sda_oe)"
)

_log = logging.getLogger("cocotb.chiprig")


@dataclass
class _Output:
    """One of the design's, which drives the rig."""

    port: Bit
    negative: Bit | None
    place: Place
    inverted: bool = False
    open_drain: bool = False
    level: int | None = None  # as the rig last got it
    alike_since_fs: int | None = None


@dataclass
class _Input:
    port: Bit
    negative: Bit | None
    place: Place


class Bench:
    """For `async with`. Leaving the block fails the test if the rig has an error finding."""

    def __init__(self, rig: Rig, fail_on: str | None = "error") -> None:
        if fail_on not in ("error", "warning", None):
            raise ChiprigError(f'fail_on is "error", "warning" or None, not {fail_on!r}')
        self._rig, self._circuit = rig, rig.internals
        self._least = Severity(fail_on) if fail_on else None
        self._outputs: list[_Output] = []
        self._inputs: list[_Input] = []
        self._given: list[Bit] = []  # the inputs' ports, with both halves of a pair
        self._watchers: list[Any] = []
        self._traffic = Traffic(self._circuit)
        self._origin_fs = 0  # the simulator's time at the rig's time 0
        self._step_fs = 1
        self._alarm_ns = NEVER
        self._alarm: Any = None  # the task that waits until then
        self._open = False

    async def __aenter__(self) -> Self:
        if self._open:
            raise ChiprigError("this bench's block has begun already")
        clock, stopwatch = self._circuit.clock, self._circuit.stopwatch
        self._counted_wire_time, self._stopwatch_was = clock.counts_wire_time, copy(stopwatch)
        self._step_fs = 10 ** (simtime.time_precision + 15)
        self._origin_fs = self._now_fs() - self._rig.now_ns * _FS_PER_NS
        stopwatch.running, stopwatch.resolution_ns = True, self._step_fs / _FS_PER_NS
        clock.counts_wire_time = False
        self._outputs, self._inputs, self._given = [], [], []
        self._traffic = Traffic(self._circuit)
        self._open = True
        return self

    async def __aexit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if not error:
                self._catch_up()
                await Timer(1, "step")  # for the edges of the block's last instant, such as a latch
                self._take_outputs()
                self._traffic.abandon_idle_transactions()
            elif isinstance(error, Exception) and any(bit.forced for bit in self._given):
                await Timer(1, "step")  # to a phase in which they can be released
        finally:
            self._close()
        self._judge(error)

    def to_rig(self, port: Port, path: str, negative: Port | None = None) -> None:
        """An output of the design drives a wire or a pin. An LVDS pair has a `negative` too."""
        place = self._locate(path)
        self._add_output(_Output(*_pair(port, negative, path), place))

    def from_rig(self, port: Port, path: str, negative: Port | None = None) -> None:
        """An input of the design follows a wire or a pin."""
        place = self._locate(path)
        self._add_input(_Input(*_pair(port, negative, path), place))

    def open_drain(
        self, path: str, sense: Port, *, pulls: Port | None = None, releases: Port | None = None
    ) -> None:
        """The design pulls a wire low while `pulls` is 1, or while `releases` is 0.

        `sense` is its input for the level on the wire, or its `inout`.
        """
        if (pulls is None) == (releases is None):
            raise ChiprigError(f"{path}: give either pulls or releases. {_INOUT}")
        place = self._locate(path)
        level, enable = Bit(sense, path), Bit(releases if pulls is None else pulls, path)
        if level.name == enable.name:
            raise _both_ways(level, place)
        self._add_output(_Output(enable, None, place, pulls is not None, open_drain=True))
        self._add_input(_Input(level, None, place))
        self._watchers.append(cocotb.start_soon(self._hold(level, place)))

    def __getitem__(self, path: str) -> Any:
        """A signal's value at the simulator's time."""
        self._catch_up()
        value = self._rig[path]
        self._traffic.heard(self._circuit.locate(path))
        return value

    def __setitem__(self, path: str, value: object) -> None:
        self._catch_up()
        self._rig[path] = value
        self._traffic.driven(self._circuit.locate(path))
        self._give_inputs()

    # ---- Tying

    def _locate(self, path: str) -> Place:
        if not self._open:
            raise ChiprigError("tie ports within `async with Bench(rig) as bench:`")
        return self._circuit.spec.pin(path)

    def _add_output(self, output: _Output) -> None:
        place = output.place
        if not self._circuit.spec.drivable(place):
            driver = self._circuit.spec.driver_of(place) or "its chip"
            raise ChiprigError(f"{place.path} is driven by {driver}, so the design cannot drive it")
        if any(other.place.overlaps(place) for other in self._outputs):
            raise ChiprigError(f"{place.path} is driven by another port already")
        _refuse_a_loop(output, self._inputs)
        self._outputs.append(output)
        self._traffic.tied(place)
        ports = filter(None, (output.port, output.negative))
        self._watchers += [cocotb.start_soon(self._watch(port)) for port in ports]

    def _add_input(self, tie: _Input) -> None:
        _refuse_a_loop(tie, self._outputs)
        self._inputs.append(tie)
        self._given += filter(None, (tie.port, tie.negative))
        self._traffic.heard(tie.place)
        self._give_inputs()

    def _close(self) -> None:
        """Leave the rig and the design as they would be with no bench."""
        for task in filter(None, [*self._watchers, self._alarm]):
            task.cancel()
        self._open, self._watchers, self._alarm, self._alarm_ns = False, [], None, NEVER
        stopwatch, was = self._circuit.stopwatch, self._stopwatch_was
        stopwatch.running, stopwatch.resolution_ns = was.running, was.resolution_ns
        stopwatch.fraction_ns = was.fraction_ns
        self._circuit.clock.counts_wire_time = self._counted_wire_time
        for bit in self._given:
            bit.release()

    # ---- Time

    def _now_fs(self) -> int:
        return int(simtime.get_sim_time("step")) * self._step_fs

    def _catch_up(self) -> None:
        time_ns, fraction_fs = divmod(self._now_fs() - self._origin_fs, _FS_PER_NS)
        if time_ns < self._rig.now_ns:
            raise ChiprigError("the rig is ahead of the simulator; await a Timer, and never step")
        self._rig.step(time_ns - self._rig.now_ns)
        if self._open:
            self._circuit.stopwatch.fraction_ns = fraction_fs / _FS_PER_NS

    def _set_alarm(self) -> None:
        """Wake when the rig acts by itself, as when a chip ends its stretch of the clock."""
        if self._open and self._circuit.clock.due < self._alarm_ns:
            if self._alarm:
                self._alarm.cancel()
            self._alarm_ns = self._circuit.clock.due
            self._alarm = cocotb.start_soon(self._wake())

    async def _wake(self) -> None:
        wait_fs = self._origin_fs + self._alarm_ns * _FS_PER_NS - self._now_fs()
        await Timer(max(-(-wait_fs // self._step_fs), 1), "step")
        self._alarm, self._alarm_ns = None, NEVER
        self._catch_up()
        self._give_inputs()

    # ---- Levels

    async def _watch(self, port: Bit) -> None:
        while True:
            await ReadWrite()  # by when all that changes in this instant has done so
            self._take_outputs()
            self._give_inputs()
            await port.signal.value_change

    async def _hold(self, sense: Bit, place: Place) -> None:
        """On an inout, what was written lasts only until the design's own driver moves."""
        had_a_level = sense.letter in _LEVELS
        while True:
            await sense.signal.value_change
            level = _LEVELS.get(sense.letter)
            if had_a_level and sense.index is None and level != sense.given:
                await sense.force()
                return
            if had_a_level and sense.letter == "Z":
                raise self._fault(
                    f"{sense.name} lost the level of {place.path}: this simulator cannot hold one "
                    "bit of an inout vector, so give that wire a port of its own"
                )
            had_a_level |= level is not None

    def _take_outputs(self) -> None:
        self._catch_up()
        settings: dict[str, object] = {}
        taken: list[tuple[Place, int]] = []
        is_first = False
        for output in self._outputs:
            level = self._read(output)
            if level is None or level == output.level:
                continue
            had_a_level, output.level = output.level is not None, level
            is_first |= not had_a_level
            lets_go = level and output.open_drain and output.place.signal.outside
            settings[output.place.path] = PinDrive.PULL_UP if lets_go else ("low", "high")[level]
            taken.append((output.place, level))
            if had_a_level:
                self._check_data(output)
        if settings:
            # A first level is no edge.
            with self._circuit.stopwatch.stopped() if is_first else nullcontext():
                self._rig.update(settings)
        for place, level in taken:
            self._traffic.took(place, level)

    def _read(self, output: _Output) -> int | None:
        """None if the rig should keep the level that it has."""
        name, letter = output.place.signal.name, output.port.letter
        level = _LEVELS.get(letter)
        if letter == "Z" and not output.inverted and (output.open_drain or name in PULLED_UP):
            level = 1
        if level is None:
            if output.level is not None and name != "mosi":
                raise self._fault(f"{output.place.path} became {letter}")
            return None
        if output.negative is None:
            return level ^ output.inverted
        since_fs, now_fs = output.alike_since_fs, self._now_fs()
        if since_fs is not None and now_fs - since_fs > MOST_SKEW_NS * _FS_PER_NS:
            problem = f"the halves of {output.place.path} were not opposite"
            raise self._fault(f"{problem} for over {MOST_SKEW_NS} ns", since_fs)
        if _LEVELS.get(output.negative.letter) == 1 - level:
            output.alike_since_fs = None
            return level
        if since_fs is None and output.level is not None:
            output.alike_since_fs = now_fs
        return None

    def _check_data(self, clock: _Output) -> None:
        """MOSI may be anything, except when a chip takes it."""
        wires = self._circuit.bus_wires.get(clock.place.device)
        if not isinstance(wires, SpiWires) or clock.place.signal.name != "sck":
            return
        if clock.level == wires.samples_at != wires.level("sck"):
            for data in self._outputs:
                is_its = data.place.path == f"{clock.place.device}.mosi"
                if is_its and data.port.letter not in _LEVELS:
                    raise self._fault(f"{data.place.path} was {data.port.letter} at a clock")

    def _give_inputs(self) -> None:
        for each in self._inputs:
            level = logic_level(each.place.signal, self._rig[each.place.path])
            if level != each.port.given:
                each.port.give(level, self._given)
                if each.negative:
                    each.negative.give(1 - level, self._given)
        self._set_alarm()

    # ---- The verdict

    def _judge(self, error: BaseException | None) -> None:
        last, hints = self._rig.loose_ends()
        findings = [*self._rig.findings, *last]
        lines = [self._describe(finding) for finding in findings]
        mistied = list(self._traffic.problems())
        if error:
            for line in [*lines, *mistied]:
                error.add_note(f"chiprig: {line}")
            return
        for line in [*lines, *(f"hint: {hint}" for hint in [*hints, *self._traffic.hints()])]:
            _log.warning("%s", line)
        problems = [
            line
            for finding, line in zip(findings, lines, strict=True)
            if self._least and finding.severity.reaches(self._least)
        ]
        problems += [f"{o.place.path} never had a level" for o in self._outputs if o.level is None]
        if problems := problems + mistied:
            raise AssertionError("\n".join(f"chiprig: {problem}" for problem in problems))

    def _describe(self, finding: Finding) -> str:
        """With the time that a waveform viewer shows, and to the nanosecond."""
        time_ns = finding.time_ns + self._origin_fs // _FS_PER_NS
        times = f", {finding.count} times" if finding.count > 1 else ""
        where = f"{finding.severity} {finding.rule}: {finding.device} at {time_ns} ns{times}"
        return f"{where}: {finding.message}" + (f" [{finding.source}]" if finding.source else "")

    def _fault(self, problem: str, time_fs: int | None = None) -> AssertionError:
        time_ns = (self._now_fs() if time_fs is None else time_fs) // _FS_PER_NS
        return AssertionError(f"chiprig: at {time_ns} ns {problem}")


def _pair(port: Port, negative: Port | None, path: str) -> tuple[Bit, Bit | None]:
    return Bit(port, path), None if negative is None else Bit(negative, path)


def _refuse_a_loop(tie: _Input | _Output, opposite: Sequence[_Input | _Output]) -> None:
    """The rig would take its own low for the design's, and the wire would never rise again."""
    if any(o.port.name == tie.port.name and o.place.path == tie.place.path for o in opposite):
        raise _both_ways(tie.port, tie.place)


def _both_ways(port: Bit, place: Place) -> ChiprigError:
    return ChiprigError(f"{port.name} cannot both drive and follow {place.path}. {_INOUT}")
