"""Devices as JSON, drawn from their declarations."""

from typing import Any

from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.rig import Rig
from chiprig.protocols.errors import UnknownNameError, quote, suggest


def list_devices(rig: Rig) -> list[dict[str, Any]]:
    """Each device's place on the board, and its state."""
    return [
        device | {"state": rig[f"{device['name']}.state"]} for device in rig.layout()["devices"]
    ]


def describe_device(rig: Rig, name: str) -> dict[str, Any]:
    """One device with every signal: its value, in a chain one a chip, and its declaration."""
    if name not in rig.devices:
        raise UnknownNameError(f"no device {quote(name)}; {suggest(name, rig.devices)}")
    chip = rig.devices[name]
    values = chip.values()
    place = next(device for device in rig.layout()["devices"] if device["name"] == name)
    declarations = [
        signal.to_json() | {"follows": rig.spec.driver_of(Place(name, None, signal))}
        for signal in chip.signals.values()
    ]
    return {**place, "state": values["state"], "signals": values, "declarations": declarations}
