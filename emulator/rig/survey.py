"""A rig tried across its figures' limits, for `chiprig check --corners`.

It is tried at typical, at the two corners, and with each figure alone at each limit. Then come
the figures together that pushed each output furthest, and mixes of minimums and maximums, for a
margin that no output shows. Devices that no wire joins are independent, and share their runs.
"""

import contextlib
import random
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, NamedTuple

from chiprig.emulator.rig.circuit import SETTLING_NS, Circuit
from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.spec import RigSpec
from chiprig.emulator.sim.signals import Corner, Role, Signal, Value
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.finding import Finding

_LIMITS = (Corner.MIN, Corner.MAX)
_MIXES = 72  # enough to meet any four limits together, 99 times in 100
_NOISE = 1e-9  # of an output: a smaller change is rounding


class Limit(NamedTuple):
    """A figure at one of its limits: on every channel, and in every chip of a chain."""

    device: str
    figure: Signal
    corner: Corner

    def __str__(self) -> str:
        names = self.figure.each
        name = f"{names[0]} … {names[-1]}" if names else self.figure.name
        return f'{self.device}.{name} = "{self.corner}"'


class Range(NamedTuple):
    least: Value
    typical: Value  # of a chain, chip 0's
    most: Value


class Raised(NamedTuple):
    """A finding, and the simplest settings that each raise it."""

    finding: Finding
    corners: list[str]


_Trial = tuple[Limit, ...]
_Ends = tuple[float, float]  # an output's least and most over a chain; a word counts as its place


@dataclass
class _Result:
    outputs: dict[Place, _Ends] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


class Survey:
    def __init__(self, spec: RigSpec) -> None:
        self._spec = spec
        self._groups = _wired_together(spec)
        self._ends: dict[Place, _Ends] = {}
        self._raised: dict[tuple[str, str, str], Raised] = {}

        circuit = self._settle(Corner.TYPICAL, ())
        self._typical = {
            place: circuit.devices[place.device].get(place.signal, 0)
            for place in self._outputs(spec.devices)
        }
        typical = self._look(circuit, spec.devices)
        self._credit(typical, 'corner = "typical"')
        for corner in _LIMITS:
            result = self._look(self._settle(corner, ()), spec.devices)
            self._credit(result, f'corner = "{corner}"', but=typical.findings)

        limits = [list(self._limits(group)) for group in self._groups]
        alone = self._run([[(limit,) for limit in each] for each in limits])
        for (limit,), result in alone.items():
            self._credit(result, str(limit), but=typical.findings)

        together = [[*_worst_cases(each, typical, alone), *_mixes(each)] for each in limits]
        for trial, result in self._run(together).items():
            for finding in result.findings:
                if _subject(finding) not in self._raised:
                    self._raised[_subject(finding)] = self._pare_down(trial, finding)

    @property
    def ranges(self) -> dict[Place, Range]:
        return {
            place: Range(
                _value(place.signal, low), self._typical[place], _value(place.signal, high)
            )
            for place, (low, high) in self._ends.items()
        }

    @property
    def raised(self) -> list[Raised]:
        return list(self._raised.values())

    def _outputs(self, devices: Iterable[str]) -> Iterator[Place]:
        for name in devices:
            for signal in self._spec.devices[name].model.chip.signals.values():
                if signal.role is Role.OUTPUT:
                    yield Place(name, None, signal)

    def _limits(self, group: list[str]) -> Iterator[Limit]:
        for name in group:
            for signal in self._spec.devices[name].model.chip.signals.values():
                for corner in _LIMITS if signal.limits and not signal.index else ():
                    if signal.corners[corner] != signal.default:
                        yield Limit(name, signal, corner)

    def _run(self, plans: list[list[_Trial]]) -> dict[_Trial, _Result]:
        """Each group's trials, with one from every group in each run."""
        results = {}
        for trials in zip_longest(*plans, fillvalue=()):
            circuit = self._settle(Corner.TYPICAL, [limit for trial in trials for limit in trial])
            for group, trial in zip(self._groups, trials, strict=True):
                if trial:
                    results[trial] = self._look(circuit, group)
        return results

    def _settle(self, corner: Corner, limits: Iterable[Limit]) -> Circuit:
        devices = dict(self._spec.devices)
        for name, figure, end in limits:
            signals = devices[name].model.chip.signals
            inputs = [
                (Place(name, None, signals[each]), figure.corners[end])
                for each in figure.each or [figure.name]
            ]
            # What the rig file gives comes last, and so stands.
            devices[name] = replace(devices[name], inputs=[*inputs, *devices[name].inputs])
        circuit = Circuit(replace(self._spec, corner=corner, devices=devices))
        if self._spec.cold:
            with contextlib.suppress(ChiprigError):  # a rig may start cold because it never rests
                circuit.step(SETTLING_NS)
        for device in circuit.devices.values():
            device.sample()
        return circuit

    def _look(self, circuit: Circuit, group: Iterable[str]) -> _Result:
        """What some devices came to. Their ranges widen to take it in."""
        result = _Result(findings=[each for each in circuit.log.current() if each.device in group])
        for place in self._outputs(group):
            value = circuit.devices[place.device].get(place.signal)
            ranks = [
                _rank(place.signal, v) for v in (value if isinstance(value, list) else [value])
            ]
            low, high = result.outputs[place] = min(ranks), max(ranks)
            least, most = self._ends.get(place, (low, high))
            self._ends[place] = min(least, low), max(most, high)
        return result

    def _credit(self, result: _Result, corner: str, but: Iterable[Finding] = ()) -> None:
        known = set(map(_subject, but))
        for finding in result.findings:
            if (subject := _subject(finding)) not in known:
                corners = self._raised.setdefault(subject, Raised(finding, [])).corners
                if corner not in corners:
                    corners.append(corner)

    def _pare_down(self, trial: _Trial, finding: Finding) -> Raised:
        """Leave out each limit that a finding can do without."""
        for limit in trial:
            fewer = tuple(each for each in trial if each != limit)
            for again in self._settle(Corner.TYPICAL, fewer).log.current():
                if _subject(again) == _subject(finding):
                    trial, finding = fewer, again
        return Raised(finding, [" with ".join(map(str, trial))])


def _wired_together(spec: RigSpec) -> list[list[str]]:
    groups = {name: [name] for name in spec.devices}
    for wire in spec.wires:  # either end may be a bus's wire
        one, other = (groups.setdefault(end.device, []) for end in (wire.input, wire.source))
        if one is not other:
            one += other
            groups = {name: one if group is other else group for name, group in groups.items()}
    return [group for name, group in groups.items() if group[:1] == [name]]


def _worst_cases(
    limits: list[Limit], typical: _Result, alone: dict[_Trial, _Result]
) -> list[_Trial]:
    """For each output and each direction, the limits that alone moved it that way."""
    trials: dict[_Trial, None] = {}  # a set that keeps its order
    runs = [(limit, alone[limit,]) for limit in limits]
    for place in runs[0][1].outputs if runs else ():
        for end, sign in ((0, -1), (1, 1)):
            was = typical.outputs[place][end]
            pushing = {
                limit[:2]: limit
                for limit, result in runs
                if sign * (result.outputs[place][end] - was) > _NOISE * abs(was)
            }
            if len(pushing) > 1:
                trials[tuple(pushing.values())] = None
    return list(trials)


def _mixes(limits: list[Limit]) -> list[_Trial]:
    """Each figure at one end or the other, by the toss of a coin that always falls the same."""
    coin, figures = random.Random(0), dict.fromkeys(limit[:2] for limit in limits)
    ends = ({figure: coin.choice(_LIMITS) for figure in figures} for _ in range(_MIXES))
    trials = (tuple(each for each in limits if each.corner is end[each[:2]]) for end in ends)
    return [trial for trial in dict.fromkeys(trials) if len(trial) > 1]


def _subject(finding: Finding) -> tuple[str, str, str]:
    """What makes two findings the same one, though their numbers differ."""
    return finding.rule, finding.device, re.sub(r"-?[0-9.]+", "", finding.message)


def _rank(signal: Signal, value: Any) -> float:
    rank: float = signal.choices.index(value) if isinstance(value, str) else value
    return rank


def _value(signal: Signal, rank: float) -> Value:
    return str(signal.choices[int(rank)]) if signal.choices else rank
