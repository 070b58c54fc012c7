"""Rewrite the tables in the docs that come from declarations: `make docs`."""

import re
import tomllib
from pathlib import Path

from chiprig.emulator.ports.mcu import rules as mcu_rules
from chiprig.emulator.rig.catalog import find_chip
from chiprig.emulator.rig.circuit import STATE_NOT_SAVED
from chiprig.emulator.rig.live import CRASHED
from chiprig.emulator.rig.wires import WIRE_LOOP
from chiprig.emulator.sim import chip, pins, register_writes, wide
from chiprig.emulator.sim.i2c import bus as i2c_bus
from chiprig.emulator.sim.i2c import child_bus
from chiprig.emulator.sim.i2c import wires as i2c_wires
from chiprig.emulator.sim.spi import byte_chip, framing
from chiprig.emulator.sim.spi import wires as spi_wires
from chiprig.emulator.views import reference

COMMON_RULES = (
    *i2c_bus.RULES,
    *i2c_wires.RULES,
    child_bus.STALE_CHANNEL,
    child_bus.WRITTEN_TOGETHER,
    wide.UNFINISHED,
    *register_writes.RULES,
    *framing.RULES,
    *byte_chip.RULES,
    *spi_wires.RULES,
    pins.CONTENTION,
    chip.OPERATING_RANGE,
    chip.ABSOLUTE_MAXIMUM,
    WIRE_LOOP,
    STATE_NOT_SAVED,
    CRASHED,
    *mcu_rules.RULES,
)
GENERATED = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end generated -->)", re.DOTALL)


def ledger(chip: str) -> str:
    """A ledger's counts, and the rows that it leaves out."""
    text = (Path(__file__).parent / f"ledgers/{chip}.toml").read_text(encoding="utf-8")
    rows = [row for section in tomllib.loads(text).values() for row in section]
    rules, figures, omitted = ([r for r in rows if k in r] for k in ("rule", "figure", "omitted"))
    checked = len(rows) - len(omitted)
    counts = (
        f"The [ledger](../ledgers/{chip}.toml) has {len(rows)} rows: **{checked} checked** and "
        f"**{len(omitted)} not modelled**. Of those checked, {len(rules)} raise a finding,\n"
        f"{len(figures)} are figures that take their limits, and the rest are values of the model."
    )
    table = [f"| {row['says']} | {row['omitted']} |" for row in omitted]
    return "\n".join([counts, "", "| not modelled | because |", "|---|---|", *table])


def tables(name: str) -> str:
    if name.startswith("ledger:"):
        return ledger(name.removeprefix("ledger:"))
    if name == "common-rules":
        _, columns, rows = reference.rule_section(COMMON_RULES)
        sections = [reference.Section("Rules of every chip", columns[:3], [r[:3] for r in rows])]
    else:
        sections = reference.sections(find_chip(name))
    return reference.as_markdown(sections)


def regenerate(text: str) -> str:
    return GENERATED.sub(lambda found: f"{found[1]}{tables(found[2])}\n{found[3]}", text)


if __name__ == "__main__":
    for page in Path(__file__).parent.rglob("*.md"):
        page.write_text(regenerate(page.read_text(encoding="utf-8")), encoding="utf-8")
