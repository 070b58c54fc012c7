"""A daisy chain made of a user's chip: one object for each link, each feeding the next.

The chip is written as if it were alone. `chain_of` gives the class that the rig has for them all.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from chiprig.emulator.sim.chip import Chip, Slot
from chiprig.emulator.sim.findings import Findings, Rule
from chiprig.emulator.sim.signals import Signal, Value
from chiprig.emulator.sim.spi.bus import shift_chip
from chiprig.emulator.sim.spi.byte_chip import SpiByteChip
from chiprig.emulator.sim.spi.chain import Chain, Flags
from chiprig.emulator.sim.targets import SpiChip
from chiprig.emulator.sim.timing import SpiTiming
from chiprig.emulator.sim.trace import TRACED_CHIPS, Event, Trace, Wave


def chain_of(link: type[SpiChip]) -> type["Links"]:
    same = ["kind", "title", "rules", "max_count"]
    same += ["timing"] if isinstance(getattr(link, "timing", None), SpiTiming) else []
    base = _ByteLinks if issubclass(link, SpiByteChip) else Links
    same += ["modes", "max_sck_hz"] if base is _ByteLinks else []
    chain = type(link.__name__, (base,), {"link": link} | {n: getattr(link, n) for n in same})
    for name in ("declarations", "signals"):
        setattr(chain, name, getattr(link, name))
    return chain


class Links(Chain):
    """It keeps arrays only of what a dashboard draws for all chips at once: states and LEDs."""

    link: ClassVar[type[SpiChip]]

    def __init__(self, slot: Slot) -> None:
        self._links: list[SpiChip] = []
        self._set: dict[int, None] = {}  # the links whose input was just set
        self._due: dict[int, None] = dict.fromkeys(range(slot.count))  # for a refresh
        self._raised: dict[tuple[str, str], set[int]] = {}  # by rule and subject: which links
        self._gathering = False  # their changes, to show them together
        super().__init__(replace(slot, inputs=[]))
        kind = type(self).link  # on the instance, a signal of that name would hide it
        self._links = [kind(self._slot_of(number, slot)) for number in range(slot.count)]

    def _slot_of(self, number: int, slot: Slot) -> Slot:
        prefix = f"{number}."
        stored = {k.removeprefix(prefix): v for k, v in slot.stored.items() if k.startswith(prefix)}
        return replace(
            slot,
            count=1,
            seed=self.random.getrandbits(64),
            inputs=[(s, value, None) for s, value, chip in slot.inputs if chip in (None, number)],
            findings=_LinkFindings(self, number),
            trace=_NoTrace(),
            stored=stored,
            on_keep=partial(self._keep_for, prefix),
            on_refresh=self._link_refreshed,
        )

    # ---- The bus

    def select(self, selected: bool) -> None:
        with self._together():
            for link in self._links:
                link.select(selected)

    def shift(self, data: bytes, bits: int, mode: int, speed_hz: float) -> bytes:
        with self._together():
            for link in self._links:
                data = shift_chip(link, data, bits, mode, speed_hz)
        return data

    def explain(self, data: bytes, bits: int) -> str:
        return self._links[0].explain(data, bits)

    # ---- Signals

    def get(self, signal: Signal, chip: int | None = None) -> Any:
        if chip is None and not signal.shared:
            return [link.get(signal) for link in self._links]
        return self._links[chip or 0].get(signal)

    def put(self, signal: Signal, value: Value, chip: int | None = None) -> None:
        self._set = dict.fromkeys(range(self.count) if chip is None or signal.shared else [chip])
        for number in self._set:
            self._links[number].put(signal, value)

    def off_default(self, signal: Signal) -> Flags:
        return np.array([link.get(signal) != signal.default for link in self._links])

    def check_ratings(self, signal: Signal) -> None:
        for link in self._links:
            link.check_ratings(signal)

    def _standing_rules(self) -> set[tuple[Rule, str]]:
        return super()._standing_rules().union(*(link._standing_rules() for link in self._links))

    def input_set(self, name: str) -> bool:
        self._due.update((n, None) for n in self._set if self._links[n].input_set(name))
        return True

    def refresh(self) -> None:
        due, self._due = self._due, {}
        with self._together():
            for number in due:
                self._links[number].refresh()

    def sample(self) -> None:
        for link in self._links:
            link.sample()
        states = self.signals["state"].choices
        self.state = np.array([states.index(link.state) for link in self._links])  # type: ignore[assignment]
        for attribute, declaration in self.declarations.items():
            if declaration.full_scale:
                setattr(self, attribute, [getattr(link, attribute) for link in self._links])

    def _initial(self, declaration: Signal) -> None:
        """The links hold the values."""

    def snapshot(self) -> tuple[Any, ...]:
        return tuple(link.snapshot() for link in self._links[:TRACED_CHIPS])

    def unpack(self, snapshot: tuple[Any, ...]) -> dict[str, Value]:
        return {
            path.replace(".", f".{number}.", 1): value
            for number, own in enumerate(snapshot)
            for path, value in self._links[number].unpack(own).items()
        }

    # ---- From the links

    @contextmanager
    def _together(self) -> Iterator[None]:
        was_gathering, self._gathering = self._gathering, True
        try:
            yield
        finally:
            self._gathering = was_gathering
        self._link_refreshed(self)

    def _link_refreshed(self, link: Chip) -> None:
        if self._links and not self._gathering:
            if (snapshot := self.snapshot()) != self._recorded:
                self.record(snapshot)
            self._slot.on_refresh(self)

    def _keep_for(self, prefix: str, link: Chip, values: Mapping[str, Any]) -> None:
        self.keep(**{prefix + key: value for key, value in values.items()})


class _ByteLinks(Links):
    def next_bit_out(self) -> int:
        farthest = self._links[-1]
        assert isinstance(farthest, SpiByteChip)
        return farthest.next_bit_out()


class _LinkFindings(Findings):
    """One link's findings, as the chain's. The first link to raise one is named in it."""

    def __init__(self, chain: Links, number: int) -> None:
        self._chain, self._number = chain, number

    def report(
        self, rule: Rule, device: str, message: str, about: str = "", source: str = ""
    ) -> None:
        self._chain._raised.setdefault((rule.name, about), set()).add(self._number)
        self._chain.report(rule, f"chip {self._number}: {message}", about, source)

    def withdraw(self, rule: Rule, device: str, about: str = "") -> None:
        standing = self._chain._raised.get((rule.name, about), set())
        standing.discard(self._number)
        if not standing:
            self._chain.withdraw(rule, about)


class _NoTrace(Trace):
    def add(self, event: Event | Wave, weight: int = 1) -> None:
        """The chain records its links together."""
