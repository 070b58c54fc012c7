"""Judging what a driver has left undone. Looking changes nothing, so the driver may yet go on."""

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.sim.findings import at_the_end
from chiprig.emulator.sim.i2c.strays import stray_hints
from chiprig.emulator.sim.i2c.topology import MIXED_ANSWER, Topology
from chiprig.emulator.sim.spi.bus import SpiBus
from chiprig.emulator.sim.spi.byte_chip import NEVER_SELECTED, SpiByteChip
from chiprig.emulator.sim.spi.wires import SpiWires
from chiprig.emulator.sim.targets import RegisterChip, SpiChip
from chiprig.protocols.finding import LooseEnds


def find_loose_ends(circuit: Circuit) -> LooseEnds:
    ends = LooseEnds([], [])
    for number, i2c in circuit.i2c_buses.items():
        ends.hints.extend(stray_hints(circuit.trace, number, i2c.topology))
        ends.hints.extend(circuit.i2c_wires[number].hints())
        _judge_mixed_reads(i2c.topology, circuit.clock.now, ends)
    for device in circuit.devices.values():
        if isinstance(device, RegisterChip):
            ends.hints.extend(device._enable_hints())
    for spi in circuit.spi_buses.values():
        _judge_selection(spi, ends)
        if isinstance(spi.wires, SpiWires) and spi.wires.phase_hint:
            ends.hints.append(spi.wires.phase_hint)
        if spi.framing:
            ends.findings.extend(spi.framing.findings())
            ends.hints.extend(spi.framing.hints())
    return ends


def _judge_mixed_reads(topology: Topology, now_ns: int, ends: LooseEnds) -> None:
    """A scan reads each address once, and calls those that nothing has just as often."""
    scans = max(topology.vacant_calls.values(), default=0)
    for device, message, times in topology.mixed_reads.values():
        if times > scans:
            ends.findings.append(at_the_end(MIXED_ANSWER, device, now_ns, message))
        else:
            ends.hints.append(f"{device}: {message}")


def _judge_selection(bus: SpiBus, ends: LooseEnds) -> None:
    chip, bits = bus.chip, bus.unselected_bits or 0
    if chip and bits >= 8 and byte_chip_of(chip):
        message = f"it ignored all {bits} bits, since spi:{bus.name}.cs never went low"
        ends.findings.append(at_the_end(NEVER_SELECTED, chip.name, chip.clock.now, message))


def byte_chip_of(chip: SpiChip) -> type[SpiByteChip] | None:
    """Its class, or in a chain its links', if that is known to heed chip select."""
    from chiprig.emulator.sim.spi.links import Links  # which takes numpy

    kind = type(chip).link if isinstance(chip, Links) else type(chip)
    return kind if issubclass(kind, SpiByteChip) else None
