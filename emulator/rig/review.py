"""Mistakes that a user's chip class shows before it is built, and that would surface far away."""

import re
from collections import Counter
from collections.abc import Iterator

from chiprig.emulator.sim.chip import Chip
from chiprig.emulator.sim.findings import Rule
from chiprig.emulator.sim.signals import Role, Signal
from chiprig.emulator.sim.targets import I2cChip, RegisterChip, SpiChip
from chiprig.protocols.bus import MAX_ADDRESS
from chiprig.protocols.errors import ChiprigError, quote

# Names go into paths, URLs, MQTT topics and trace files.
_SIGNAL_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")
_BASES = (Chip, I2cChip, RegisterChip, SpiChip)
# What a base sets on each instance, and so does not show as a member of its class.
_INSTANCE_NAMES = {
    Chip: ("name", "count", "clock", "random"),
    I2cChip: ("address",),
    RegisterChip: ("pointer", "moved"),
}


def review(chip: type[Chip]) -> None:
    for mistake in _mistakes(chip):
        raise ChiprigError(f"{chip.__name__}: {mistake}")


def _mistakes(chip: type[Chip]) -> Iterator[str]:
    yield from _name_mistakes(chip)
    for signal in chip.signals.values():
        try:
            if signal.settable or signal.role is Role.REGISTER:
                signal.parse(signal.default)
        except ChiprigError as error:
            yield f"the default of {signal.name}: {error}"
    if issubclass(chip, I2cChip):
        address = getattr(chip, "address", None)
        if not isinstance(address, int) or not 0 <= address <= MAX_ADDRESS:
            yield "give it a 7-bit address, without the R/W bit, as in: address = 0x50"
    if issubclass(chip, RegisterChip):
        yield from _register_mistakes(chip)
    if not isinstance(chip.rules, tuple | list) or any(type(r) is not Rule for r in chip.rules):
        yield "rules is a tuple of Rule objects, as in: rules = (BUSY,)"
    if chip.max_count != 1 and chip.get is Chip.get:
        yield "leave max_count at 1; to model a daisy chain, make the whole of it one chip"


def _name_mistakes(chip: type[Chip]) -> Iterator[str]:
    taken: set[str] = set()
    for base in _BASES:
        if issubclass(chip, base):
            taken.update(dir(base), _INSTANCE_NAMES.get(base, ()))
    for attribute, declaration in chip.declarations.items():
        # The signals that every chip has may be declared again, for their ranges.
        common = vars(Chip).get(attribute)
        if attribute in taken and not (type(common) is Signal and common.role is declaration.role):
            yield f"chiprig uses the name {quote(attribute)} itself; give that signal another"
    names = [name for key, each in chip.declarations.items() for name in each.each or [key]]
    for name, times in Counter(names).items():
        if not isinstance(name, str) or not _SIGNAL_NAME.fullmatch(name):
            yield f"{quote(name)} is no signal's name: use lower-case letters, digits and _"
        if times > 1:
            yield f"{times} signals are called {name}"


def _register_mistakes(chip: type[RegisterChip]) -> Iterator[str]:
    at: dict[int, Signal] = {}
    for signal in chip.signals.values():
        if signal.address is None:
            continue
        if signal.each:
            yield f"{signal.attribute} has each, so give it no address; override load and store"
        if (other := at.setdefault(signal.address, signal)) is not signal:
            yield f"{other.name} and {signal.name} are both at address 0x{signal.address:02x}"
        if (signal.high or 0) > 0xFF and chip.load is RegisterChip.load:
            yield f"{signal.name} is wider than a byte; override load and store to split it"
