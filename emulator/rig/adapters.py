"""The rig file's [adapters] tables: which bus and pins each serial adapter is wired to."""

from typing import Any

from chiprig.emulator.rig.spec import RigSpec
from chiprig.emulator.rig.toml import Table


def read_adapters(spec: RigSpec, adapters: Table) -> dict[str, Any]:
    adapters.allow([])
    return {}
