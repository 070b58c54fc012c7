"""cocotb tests of buses that are tied in part, or on which nothing reaches a chip."""

import logging
from contextlib import asynccontextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

import pytest
from benches import controller, load, test, wall, write
from cocotb.triggers import Timer
from cocotbext.i2c import I2cMaster

from chiprig.emulator import Rig
from chiprig.emulator.gateware import Bench

FRAME_BITS = 194


@asynccontextmanager
async def passes(rig, hint=None):
    """With just this hint of the bench's own, or with none."""
    log, handler = logging.getLogger("cocotb.chiprig"), BufferingHandler(100)
    log.addHandler(handler)
    async with Bench(rig) as bench:
        yield bench
    log.removeHandler(handler)
    said = [record.getMessage() for record in handler.buffer]
    ours = [line for line in said if "design" in line or "tied" in line]
    assert ours == ([f"hint: {hint}"] if hint else [])


@asynccontextmanager
async def fails(rig, message):
    with pytest.raises(AssertionError, match=f"^chiprig: [^\n]*{message}[^\n]*$"):
        async with Bench(rig, fail_on=None) as bench:
            yield bench


def own(kind):
    Path("spi_chips.py").write_text(
        "from chiprig.emulator import *\n"
        "class Sensor(SpiByteChip):\n"
        "    def read(self): return 0xA5\n"
        "class Dac(SpiByteChip):\n"
        "    def write(self, byte): pass\n"
    )
    return load(f'[devices.part]\nchip = "./spi_chips.py:{kind}"\nspi = "0.0"')


async def spi(dut, bench, wires, bits=FRAME_BITS):
    """A whole and proper frame of zeros and a one, of which the rig gets only `wires`."""
    dut.sck.value = dut.mosi.value = dut.ldi.value = 0
    dut.cs.value = 1
    await Timer(100, "ns")
    for wire in wires.split():
        tie = bench.from_rig if wire == "miso" else bench.to_rig
        tie(dut[wire], "wall.ldi" if wire == "ldi" else f"spi:0.0.{wire}")
    steps = [("cs", 0)]
    for place in range(bits):
        steps += [("mosi", place == 3), ("sck", 1), ("sck", 0)]
    for wire, level in [*steps, ("cs", 1), ("ldi", 1), ("ldi", 0)]:
        await Timer(100, "ns")
        dut[wire].value = level


def wall_on_select():
    return load('[devices.wall]\nchip = "lt3745-1"\nspi = "0.0"\nldi = "cs"')


@test
async def an_spi_bus_that_lacks_a_wire_fails(dut):
    for rig, wires, bits, missing in [
        (wall(), "sck ldi", FRAME_BITS, "spi:0.0.mosi"),
        (wall(), "sck ldi miso", FRAME_BITS, "spi:0.0.mosi"),
        (wall(), "sck", 3, "spi:0.0.mosi"),
        (wall(), "sck mosi", FRAME_BITS, "wall.ldi"),
        (wall(), "sck mosi cs", FRAME_BITS, "wall.ldi"),
        (wall(), "mosi ldi", FRAME_BITS, "spi:0.0.sck"),
        (wall_on_select(), "sck mosi", FRAME_BITS, "spi:0.0.cs"),
        (own("Dac"), "sck cs", 8, "spi:0.0.mosi"),
        (own("Dac"), "sck mosi", 8, "spi:0.0.cs"),
        (own("Sensor"), "sck miso", 8, "spi:0.0.cs"),
    ]:
        async with fails(rig, f"nothing is tied to {missing};") as bench:
            await spi(dut, bench, wires, bits)


@test
async def an_spi_bus_that_has_what_it_needs_passes(dut):
    zeros = "nothing is tied to spi:0.0.mosi, so its chip got only zeros"
    for rig, wires, bits, hint in [
        (wall(), "sck mosi ldi", FRAME_BITS, None),
        (wall(), "sck mosi miso", FRAME_BITS, None),
        (wall_on_select(), "sck mosi cs", FRAME_BITS, None),
        (own("Sensor"), "sck cs miso", 8, None),
        (own("Sensor"), "sck cs", 8, None),
        (own("Dac"), "sck cs miso", 8, zeros),
        (own("Dac"), "cs", 8, "nothing that the design did on spi:0.0 reached a chip"),
    ]:
        async with passes(rig, hint) as bench:
            await spi(dut, bench, wires, bits)


@test
async def the_test_may_hold_or_move_a_wire_itself(dut):
    async with passes(wall()) as bench:
        bench["spi:0.0.mosi"] = 0
        await spi(dut, bench, "sck ldi")
    async with passes(rig := own("Dac")) as bench:
        rig.update({"spi:0.0.cs": 0, "spi:0.0.mosi": 1})
        await spi(dut, bench, "sck", 8)
    async with passes(rig := wall()) as bench:
        await spi(dut, bench, "sck mosi")
        await Timer(100, "ns")
        assert bench["wall.ldi"] == 0  # which brings the rig up to the simulator's time
        rig["wall.ldi"] = 1


@test
async def a_test_that_fails_by_itself_is_told_of_the_missing_wire(dut):
    with pytest.raises(KeyError) as raised:
        async with Bench(wall()) as bench:
            await spi(dut, bench, "sck", 3)
            raise KeyError
    assert "nothing is tied to spi:0.0.mosi" in raised.value.__notes__[-1]


async def i2c_write(dut, bench, **ties):
    """A write to the BD1606MVV, by a controller that hears no ACK and goes on."""
    dut.scl.value = dut.sda.value = 1
    master = I2cMaster(sda=dut.sda, sda_o=dut.sda_o, scl=dut.scl, scl_o=dut.scl_o, speed=200e3)
    await Timer(10, "us")
    for wire, enable in ties.items():
        bench.open_drain(f"i2c:1.{wire}", dut[f"{wire}_level"], **enable)
    await Timer(10, "us")
    await write(master, 0x66, 0x00, 0x20)


@test
async def an_i2c_bus_that_is_tied_wrongly_fails(dut):
    scl, sda = {"releases": dut.scl_o}, {"releases": dut.sda_o}
    for ties, message in [
        ({"scl": scl}, "nothing is tied to i2c:1.sda;"),
        ({"sda": sda}, "nothing is tied to i2c:1.scl;"),
        ({"scl": sda, "sda": scl}, "are SCL and SDA swapped"),
        ({"scl": scl, "sda": {"pulls": dut.sda_o}}, "i2c:1.sda rests low"),
        ({"scl": {"pulls": dut.scl_o}, "sda": sda}, "i2c:1.scl rests low"),
        ({"scl": {"pulls": dut.scl_o}, "sda": {"pulls": dut.sda_o}}, "mixed up"),
    ]:
        async with fails(Rig.default(), message) as bench:
            await i2c_write(dut, bench, **ties)
    async with passes(Rig.default()) as bench:
        await i2c_write(dut, bench, scl=scl, sda=sda)
        assert bench["backlight.ledacnt"] == 0x20


@test
async def reset_idle_recovery_and_an_absent_chip_get_only_a_hint(dut):
    async with passes(wall(), "no port of the design was tied to the rig"):
        await Timer(1, "us")
    idle = "the design never moved any of the wires and pins that it drives"
    async with passes(Rig.default(), idle) as bench:
        await controller(dut, bench)
    unreached = "nothing that the design did on i2c:1 reached a chip"
    async with passes(Rig.default(), unreached) as bench:
        await write(await controller(dut, bench), 0x55)
    async with passes(Rig.default(), unreached) as bench:
        bench.to_rig(dut.scl_o, "i2c:1.scl")
        bench.from_rig(dut.sda, "i2c:1.sda")
        for level in (0, 1) * 9:
            await Timer(5, "us")
            dut.scl_o.value = level
