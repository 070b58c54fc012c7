"""The emulator. `Rig` is a board of chips; the other names are for writing a chip of your own."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chiprig.emulator.rig.rig import Rig
    from chiprig.emulator.sim.chip import Chip, Slot, State
    from chiprig.emulator.sim.clock import MS, SECOND, US
    from chiprig.emulator.sim.findings import ERROR, NOTE, WARNING, Rule
    from chiprig.emulator.sim.signals import choice, integer, number, output, pin, register
    from chiprig.emulator.sim.targets import I2cChip, RegisterChip, SpiChip
    from chiprig.protocols.errors import ChiprigError, UnknownNameError
    from chiprig.protocols.finding import Finding, Severity

__all__ = [
    "ERROR",
    "MS",
    "NOTE",
    "SECOND",
    "US",
    "WARNING",
    "Chip",
    "ChiprigError",
    "Finding",
    "I2cChip",
    "RegisterChip",
    "Rig",
    "Rule",
    "Severity",
    "Slot",
    "SpiChip",
    "State",
    "UnknownNameError",
    "choice",
    "integer",
    "number",
    "output",
    "pin",
    "register",
]

_HOMES = (
    "chiprig.protocols.errors",
    "chiprig.protocols.finding",
    "chiprig.emulator.sim.clock",
    "chiprig.emulator.sim.findings",
    "chiprig.emulator.sim.signals",
    "chiprig.emulator.sim.chip",
    "chiprig.emulator.sim.targets",
    "chiprig.emulator.rig.rig",
)

if not TYPE_CHECKING:
    # Loaded on first use: `chiprig get` and the pytest plugin live in this package too, and
    # must not pay for a simulator that they don't run.
    def __getattr__(name: str) -> Any:
        if name in __all__:
            for home in map(importlib.import_module, _HOMES):
                if hasattr(home, name):
                    return getattr(home, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
