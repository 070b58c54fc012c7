"""Finding a chip's class by name: built in, installed by entry point, or in the user's file."""

import importlib
import sys
import traceback
import types
from pathlib import Path

from chiprig.emulator.chips import ALIASES, BUILT_IN
from chiprig.emulator.sim.chip import Chip
from chiprig.emulator.sim.targets import I2cChip
from chiprig.protocols.bus import MAX_ADDRESS
from chiprig.protocols.errors import ChiprigError, UnknownNameError, quote, suggest

ENTRY_POINTS = "chiprig.chips"


def chip_names() -> list[str]:
    return [*BUILT_IN, *(name for name in _installed() if name not in BUILT_IN)]


def find_chip(name: str, folder: Path = Path()) -> type[Chip]:
    """The class that `chip = name` means in a rig file kept in `folder`."""
    file, _, attribute = name.rpartition(":")
    key = ALIASES.get(name.strip().lower(), name.strip().lower())
    try:
        if file.endswith(".py"):
            module = _load_file(folder / file)
        elif target := BUILT_IN.get(key) or _installed().get(key):
            module_name, _, attribute = target.partition(":")
            module = importlib.import_module(module_name)
        elif name.endswith(".py"):
            raise ChiprigError(f'name the class too, as in "{Path(name).name}:MyChip"')
        else:
            raise UnknownNameError(f"no chip {quote(name)}; {suggest(name, chip_names())}")
    except ChiprigError:
        raise
    except Exception as error:
        raise ChiprigError(f"cannot load {quote(name)}: {describe_crash(error)}") from error
    return _checked(module, attribute, name)


def describe_crash(error: Exception) -> str:
    """An exception from a user's own chip, on one line, with where it was raised."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = "" if isinstance(error, SyntaxError) else f" ({frame.filename}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{where}"


def _installed() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name.lower(): point.value for point in entry_points(group=ENTRY_POINTS)}


def _load_file(path: Path) -> types.ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ChiprigError(f"cannot read {path}: {error.strerror}") from None
    module = types.ModuleType(f"chiprig_user_chip:{path.resolve()}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(source, path, "exec"), vars(module))
    return module


def _checked(module: types.ModuleType, attribute: str, name: str) -> type[Chip]:
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Chip) and value is not Chip and value.kind
    }
    if attribute not in classes:
        raise ChiprigError(f"{quote(name)} names no chip's class; {suggest(attribute, classes)}")
    found = classes[attribute]
    if issubclass(found, I2cChip) and getattr(found, "address", -1) not in range(MAX_ADDRESS + 1):
        raise ChiprigError(f"{attribute} needs a 7-bit address, as in: address = 0x50")
    return found
