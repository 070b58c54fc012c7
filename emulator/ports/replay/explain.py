"""Looking for the one input that would make a chip's model agree with the capture.

Nothing is guessed: a value is named only if the whole capture has been played again with it.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from chiprig.emulator.chips.learning import learner_of
from chiprig.emulator.ports.replay.playback import Playback
from chiprig.emulator.ports.replay.pointers import WIDTH
from chiprig.emulator.ports.replay.survey import Survey
from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.rig import Rig
from chiprig.emulator.rig.spec import RigSpec
from chiprig.emulator.sim.signals import Kind, Signal, Value
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.files.captures.capture import Capture
from chiprig.protocols.finding import Severity

MOST_TRIALS = 160
MOST_REPLAYS = 8  # of the whole capture's length; a trial ends at its first mismatch

_SPARE_SAMPLES = 100_000  # so that a short capture gets every trial
# A model that has been made to know less agrees with more. This share of the bytes that differed
# must still be compared, and not merely learned.
_LEAST_SHARE_EXPLAINED = 0.25
_LONGEST_CHAIN_TRIED = 8
_MOST_INTEGERS_TRIED = 16


class _Input(NamedTuple):
    name: str
    specs: dict[Value, RigSpec]  # by each value to try


class Explainer:
    def __init__(self, capture: Capture, spec: RigSpec, survey: Survey, played: Playback) -> None:
        self._capture, self._spec, self._survey, self._played = capture, spec, survey, played
        self._trials_left = MOST_TRIALS
        self._samples_left = MOST_REPLAYS * played.played + _SPARE_SAMPLES

    def explain(self, device: str) -> str:
        cycles = self._played.write_cycles(device)
        measured = ""
        # Half of a pointer that was taken for data looks like a write that took no time.
        is_misread = any((m.device, m.what) == (device, WIDTH) for m in self._played.tally.kept)
        if cycles and (cycles.refused_ns or cycles.early) and not is_misread:
            measured = f"; {cycles}"
            for place in self._times(device):
                if self._try(device, self._spec.with_inputs([(place, cycles.fitting_s)])):
                    return f"{cycles}; set `{place.signal.name}` to {cycles.fitting}"
        for inputs in self._other_inputs(device):
            fitting = [self._settings_that_fit(device, each) for each in inputs]
            if settings := [" or ".join(each) for each in sorted(filter(None, fitting), key=len)]:
                return f"this matches {'; so does '.join(settings)}"
            if self._exhausted:
                return "none of the inputs tried explains its mismatches, but not all were tried"
        return f"no one choice, size or level among its inputs explains its mismatches{measured}"

    @property
    def _exhausted(self) -> bool:
        return self._trials_left <= 0 or self._samples_left <= 0

    def _settings_that_fit(self, device: str, tried: _Input) -> list[str]:
        """Of several, those by which the board's driver breaks the fewest rules."""
        rigs = {value: self._try(device, spec) for value, spec in tried.specs.items()}
        errors = {
            value: sum(finding.severity is Severity.ERROR for finding in rig.findings)
            for value, rig in rigs.items()
            if rig
        }
        fewest = min(errors.values(), default=0)
        values = [value for value, count in errors.items() if count == fewest]
        return [f"`{tried.name} = {json.dumps(value)}`" for value in values]

    def _try(self, device: str, spec: RigSpec) -> Rig | None:
        """The rig at the capture's end, if this device had no mismatch."""
        if self._exhausted:
            return None
        self._trials_left -= 1
        try:
            trial = Playback(self._capture, spec, self._survey)
            tally = trial.tally
            tally.to_explain = {m.time_ns for m in self._played.tally.kept if m.device == device}
            # A longer chain rightly knows less of the first frame, however much of that differed.
            is_resized = spec.devices[device].model != self._spec.devices[device].model
            least_explained = 1 if is_resized else _LEAST_SHARE_EXPLAINED * len(tally.to_explain)
            for _ in trial.play():
                self._samples_left -= 1
                tally.unread.clear()
                if tally.mismatches[device]:
                    return None
        except ChiprigError:
            return None  # the chip refuses that value
        explains = len(tally.to_explain) >= least_explained
        return trial.rig if explains and not tally.mismatches[device] else None

    # ---- What to try

    def _times(self, device: str) -> list[Place]:
        own = learner_of(self._spec.devices[device].model.chip).cycle_input
        return [
            place
            for place in self._free_inputs(device)
            if (place.signal.name == own if own else place.signal.name.endswith("_s"))
        ]

    def _other_inputs(self, device: str) -> Iterator[list[_Input]]:
        """In groups, the likelier first: what the part is, and then what has happened to it."""
        model, places = self._spec.devices[device].model, self._free_inputs(device)
        lengths = range(1, min(_LONGEST_CHAIN_TRIED, model.chip.max_count) + 1)
        others = self._other_lengths(device, lengths)
        yield [_Input("count", {length: self._with_length(device, length) for length in others})]
        # One size may bring another with it, so they are all tried.
        yield [self._input(place) for place in places if place.signal.kind is Kind.INTEGER]
        for kind in (Kind.CHOICE, Kind.LEVEL):
            for place in (each for each in places if each.signal.kind is kind):
                per_chip = model.chip.is_per_chip(place.signal) and model.length > 1
                for chip in range(model.length) if per_chip else [None]:
                    yield [self._input(place._replace(chip=chip))]

    def _input(self, place: Place) -> _Input:
        name = place.path.partition(".")[2]
        values = [value for value in _values(place.signal) if value != self._spec.initial(place)]
        specs = {value: self._spec.with_inputs([(place, value)]) for value in values}
        return _Input(name if place.chip is None else json.dumps(name), specs)

    def _free_inputs(self, device: str) -> list[Place]:
        spec, mapped = self._spec, self._survey.channels.pins
        places = [Place(device, None, s) for s in spec.devices[device].model.chip.signals.values()]
        return [
            place
            for place in places
            if place.signal.settable and not place.signal.takes_levels
            if place.signal.fixed or not spec.driver_of(place)
            if not any(place.overlaps(pin) for pin in mapped)
        ]

    def _other_lengths(self, device: str, lengths: range) -> list[int]:
        """Those but its own that have every chip which the rig file or a channel names."""
        spec = self._spec.devices[device]
        places = [*self._survey.channels.pins, *(place for place, _ in spec.inputs)]
        last = max((p.chip or 0 for p in places if p.device == device), default=0)
        return [length for length in lengths if last < length != spec.model.length]

    def _with_length(self, device: str, length: int) -> RigSpec:
        spec = self._spec.devices[device]
        longer = replace(spec, model=spec.model._replace(length=length))
        return replace(self._spec, devices=self._spec.devices | {device: longer})


def _values(signal: Signal) -> list[Value]:
    if signal.kind is Kind.CHOICE:
        return [str(choice) for choice in signal.choices]
    if signal.kind is Kind.LEVEL:
        return [0, 1]
    span = range(int(signal.low or 0), int(signal.high or 0) + 1)
    if signal.name.endswith("_bytes"):
        return [1 << power for power in range(32) if 1 << power in span]
    return list(span) if len(span) <= _MOST_INTEGERS_TRIED else []
