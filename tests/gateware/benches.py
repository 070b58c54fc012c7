"""cocotb tests of the adapter. test_gateware.py runs them all in one simulation."""

from itertools import groupby
from pathlib import Path

import cocotb
import pytest
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, ReadOnly, RisingEdge, Timer
from cocotbext.i2c import I2cMaster

from chiprig.clients import SMBus
from chiprig.emulator import ChiprigError, Rig
from chiprig.emulator.gateware import Bench

test = cocotb.test(timeout_time=200, timeout_unit="ms")
IS_VERILATOR = cocotb.SIM_NAME == "Verilator"
needs_x = cocotb.skipif(IS_VERILATOR, reason="it has only 0 and 1")


def load(text):
    Path("board.toml").write_text(text)
    return Rig.load("board.toml")


def wall():
    return load('[devices.wall]\nchip = "lt3745-1"\nspi = "0.0"')


async def controller(dut, bench, speed=200e3):
    """cocotbext-i2c's, whose SCL is half its `speed`."""
    bench.open_drain("i2c:1.scl", dut.scl, releases=dut.scl_o)
    bench.open_drain("i2c:1.sda", dut.sda, releases=dut.sda_o)
    master = I2cMaster(sda=dut.sda, sda_o=dut.sda_o, scl=dut.scl, scl_o=dut.scl_o, speed=speed)
    await Timer(10, "us")
    return master


async def write(master, address, *data):
    await master.write(address, bytes(data))
    await master.send_stop()


async def read(master, address, register):
    await master.write(address, bytes([register]))
    (byte,) = await master.read(address, 1)
    await master.send_stop()
    return byte


async def clocks(dut, bench, half_ps, count=3):
    dut.sck.value = dut.mosi.value = 0
    await Timer(1, "ns")
    bench.to_rig(dut.sck, "spi:0.0.sck")
    bench.to_rig(dut.mosi, "spi:0.0.mosi")
    await Timer(100, "ns")
    for level in (1, 0) * count:
        dut.sck.value = level
        await Timer(half_ps, "ps")


@test
async def a_third_partys_controller_drives_both_i2c_chips(dut):
    rig = Rig.default()
    async with Bench(rig, fail_on="warning") as bench:
        master = await controller(dut, bench)
        await write(master, 0x66, 0x00, 0x20)
        await write(master, 0x66, 0x03, 0x01)
        assert (await read(master, 0x66, 0x00), await read(master, 0x28, 0x00)) == (0x20, 0x40)
        await write(master, 0x28, 0x00, 0x20)
        await Timer(24, "ms")
        await master.send_start()
        assert await master.send_byte(0x28 << 1)  # a NACK
        await master.send_stop()
        await Timer(1.1, "ms")
        assert (await read(master, 0x28, 0x00), bench["pmic.ivr"]) == (0x20, 64)
        assert bench["backlight.leda1_ma"] == 16.5
    assert [finding.rule for finding in rig.findings] == ["isl78419.busy"]


@test
async def an_error_finding_fails_the_test(dut):
    with pytest.raises(AssertionError, match=r"error i2c\.scl-too-fast: backlight"):
        async with Bench(Rig.default()) as bench:
            await write(await controller(dut, bench, speed=2e6), 0x66, 0x00, 0x20)


@test
async def a_write_that_never_gets_its_stop_is_lost(dut):
    with pytest.raises(AssertionError, match=r"error isl78419\.nv-uncommitted"):
        async with Bench(Rig.default()) as bench:
            await (await controller(dut, bench)).write(0x28, b"\x00\x20")
            await Timer(200, "us")


@test
async def a_block_may_end_just_before_a_stop(dut):
    async with Bench(Rig.default(), fail_on="warning") as bench:
        await (await controller(dut, bench)).write(0x28, b"\x00\x20")
        await Timer(10, "us")


@test
async def a_chip_can_stretch_the_clock(dut):
    Path("slow.py").write_text(
        "from chiprig.emulator import *\n"
        "class Slow(I2cChip):\n"
        "    address = 0x10\n"
        "    def read(self):\n"
        "        stretch_clock(self, 3 * MS)\n"
        "        return 0xA5\n"
    )
    async with Bench(load('[devices.slow]\nchip = "./slow.py:Slow"\ni2c = 1')) as bench:
        master = await controller(dut, bench)
        began_ms = get_sim_time("ms")
        assert await master.read(0x10, 1) == b"\xa5"
        await master.send_stop()
        assert 3 < get_sim_time("ms") - began_ms < 3.3


@test
async def an_output_enable_pulls_the_wire_low(dut):
    dut.sda_oe.value = 0
    async with Bench(Rig.default()) as bench:
        bench.open_drain("i2c:1.sda", dut.sda, pulls=dut.sda_oe)
        await Timer(10, "us")
        assert dut.sda.value == 1
        dut.sda_oe.value = 1
        await Timer(10, "us")
        assert (dut.sda.value, bench["i2c:1.sda"]) == (0, 0)


@test
async def a_chips_pin_moves_at_its_own_time(dut):
    async with Bench(Rig.default()) as bench:
        bench.from_rig(dut.pin, "pmic.reset")
        bench["pmic.vin_v"] = 0
        await Timer(50, "ms")
        bench["pmic.vin_v"] = 3.3
        began_ms = get_sim_time("ms")
        await RisingEdge(dut.pin)
        assert get_sim_time("ms") - began_ms == pytest.approx(12.17, abs=0.01)


@test
async def a_period_is_judged_to_the_picosecond_and_told_at_its_edge(dut):
    async with Bench(wall()) as bench:
        await clocks(dut, bench, half_ps=16_667)
    await Timer(1_000_000 - round(get_sim_time("ps")) % 1_000_000, "ps")
    edge_ns = round(get_sim_time("ns")) + 101 + 33
    with pytest.raises(AssertionError, match=f"scki-too-fast: wall at {edge_ns} ns, 2 times"):
        async with Bench(wall()) as bench:
            await clocks(dut, bench, half_ps=16_650)


@test
async def a_test_that_fails_by_itself_shows_the_findings(dut):
    with pytest.raises(KeyError) as raised:
        async with Bench(wall()) as bench:
            await clocks(dut, bench, half_ps=16_650)
            raise KeyError
    assert "lt3745.scki-too-fast" in raised.value.__notes__[0]


def failing(message):
    return cocotb.test(expect_error=(pytest.RaisesExc(AssertionError, match=message),))


@needs_x
@failing(r"ns spi:0\.0\.sck became X")
async def a_clock_that_becomes_unknown_fails(dut):
    async with Bench(wall()) as bench:
        await clocks(dut, bench, half_ps=50_000)
        dut.sck.value = "X"
        await Timer(1, "us")


@needs_x
@failing(r"spi:0\.0\.mosi was X at a clock")
async def data_may_be_unknown_only_between_clocks(dut):
    async with Bench(wall()) as bench:
        await clocks(dut, bench, half_ps=50_000)
        dut.mosi.value = "X"
        await Timer(1, "us")
        dut.sck.value = 1
        await Timer(1, "us")


@failing(r"the halves of spi:0\.0\.sck were not opposite for over 2 ns")
async def a_pair_with_a_stuck_half_fails(dut):
    dut.sck.value, dut.sck_n.value = 0, 1
    await Timer(1, "ns")
    async with Bench(wall()) as bench:
        bench.to_rig(dut.sck, "spi:0.0.sck", negative=dut.sck_n)
        await Timer(1, "us")
        dut.sck.value = 1
        await Timer(1, "us")


@needs_x
@failing(r"wall\.ldi never had a level")
async def a_port_that_is_never_driven_fails(dut):
    async with Bench(wall()) as bench:
        bench.to_rig(dut.ldi, "wall.ldi")
        await Timer(1, "us")


@test
async def what_cannot_be_tied_is_refused(dut):
    with pytest.raises(ChiprigError, match="within `async with"):
        Bench(wall()).to_rig(dut.sck, "spi:0.0.sck")
    rig = Rig.default()
    async with Bench(rig) as bench:
        for port, path, cause in [
            (dut.wide, "spi:0.0.sck", "its port has 4"),
            (dut.pin, "spi:0.0.miso", "driven by its chip"),
            (dut.pin, "wall.ldi", "driven by chip select"),
            (dut.pin, "pmic.vcom_v", "not a logic signal"),
        ]:
            with pytest.raises(ChiprigError, match=cause):
                bench.to_rig(port, path)
        with pytest.raises(ChiprigError, match="either pulls or releases"):
            bench.open_drain("i2c:1.sda", dut.sda)
        rig.step("1us")
        with pytest.raises(ChiprigError, match="ahead of the simulator"):
            bench["pmic.reset"]
        await Timer(1, "us")


@test
async def a_latch_in_the_blocks_last_instant_is_judged(dut):
    dut.ldi.value = 0
    with pytest.raises(AssertionError, match="latched after 3 bits"):
        async with Bench(wall()) as bench:
            await Timer(1, "ns")
            bench.to_rig(dut.ldi, "wall.ldi")
            await clocks(dut, bench, half_ps=50_000)
            dut.ldi.value = 1


def settings(rig):
    clock, stopwatch = rig.internals.clock, rig.internals.stopwatch
    return clock.counts_wire_time, stopwatch.running, stopwatch.resolution_ns, stopwatch.fraction_ns


@test
async def the_rig_is_as_any_other_after_the_block(dut):
    rig = Rig.default()
    before = settings(rig)
    async with Bench(rig) as bench:
        await Timer(1500, "ps")
    assert bench["pmic.ivr"] == 128
    assert settings(rig) == before
    began_ns = rig.now_ns
    SMBus(1, rig).write_byte_data(0x66, 0x00, 0x20)
    assert rig.now_ns - began_ns > 27 * 2500
    rig["spi:0.0.mosi"] = rig["spi:0.0.sck"] = 1  # edges at one instant have no times to judge
    rig["spi:0.0.sck"] = 0
    assert not rig.findings

    rig.internals.stopwatch.running = False
    before = settings(rig)
    with pytest.raises(KeyError):
        async with bench:
            await clocks(dut, bench, half_ps=16_650)
            raise KeyError
    assert settings(rig) == before
    assert "lt3745.scki-too-fast" in [finding.rule for finding in rig.findings]


async def reset_the_readers(dut):
    dut.run.value = 0
    Clock(dut.clk, 2500, "ns").start()
    await Timer(10, "us")


async def run_the_readers(dut, done):
    await Timer(11, "us")
    dut.run.value = 1
    await RisingEdge(done)
    await Timer(1, "us")


def tie_the_pads(dut, bench):
    bench.open_drain("i2c:1.scl", dut.scl_pad, pulls=dut.core.scl_oe)
    bench.open_drain("i2c:1.sda", dut.sda_pad, pulls=dut.core.sda_oe)


def stretcher():
    Path("slow_at_28.py").write_text(
        "from chiprig.emulator import *\n"
        "class Slow(I2cChip):\n"
        "    address = 0x28\n"
        "    def read(self):\n"
        "        stretch_clock(self, 1 * MS)\n"
        "        return 0x25\n"
    )
    return load('[devices.slow]\nchip = "./slow_at_28.py:Slow"\ni2c = 1')


@test
async def a_design_with_inouts_reads_a_chip_that_stretches(dut):
    await reset_the_readers(dut)
    seen = []

    async def watch():
        while True:
            await dut.core.scl.value_change
            seen.append(str(dut.core.scl.value))

    for rig, byte, least_ms in [(Rig.default(), 0x40, 0.2), (stretcher(), 0x25, 1.2)]:
        async with Bench(rig, fail_on="warning") as bench:
            tie_the_pads(dut, bench)
            await Timer(1, "ns")
            watcher, began_ms = cocotb.start_soon(watch()), get_sim_time("ms")
            await run_the_readers(dut, dut.done)
            watcher.cancel()
        assert dut.data.value == byte
        assert get_sim_time("ms") - began_ms > least_ms
        dut.run.value = 0
    assert [level for level, _ in groupby(seen)] == ["0", "1"] * 2 * 19  # with no glitch


@test
async def an_inout_is_let_go_after_a_failure_in_a_read_only_phase(dut):
    await reset_the_readers(dut)
    with pytest.raises(KeyError):
        async with Bench(Rig.default()) as bench:
            tie_the_pads(dut, bench)
            await run_the_readers(dut, dut.done)
            await ReadOnly()
            raise KeyError
    await Timer(1, "us")
    dut.sda_pad.value = 0
    await Timer(1, "us")
    assert dut.sda_pad.value == 0


@failing("from another task")
async def a_test_may_be_cancelled_at_an_edge_of_an_inout(dut):
    async def fail():
        await ClockCycles(dut.scl_pad, 3)
        raise AssertionError("from another task")

    await reset_the_readers(dut)
    async with Bench(Rig.default()) as bench:
        tie_the_pads(dut, bench)
        cocotb.start_soon(fail())
        await run_the_readers(dut, dut.done)


@test
async def and_the_next_test_gets_its_inouts_back(dut):
    await reset_the_readers(dut)
    async with Bench(Rig.default()) as bench:
        tie_the_pads(dut, bench)
        await run_the_readers(dut, dut.done)
    assert dut.data.value == 0x40


@cocotb.skipif(IS_VERILATOR, reason="it has no strengths")
@test
async def the_manuals_wrapper_needs_no_enable(dut):
    await reset_the_readers(dut)
    async with Bench(stretcher(), fail_on="warning") as bench:
        bench.open_drain("i2c:1.scl", dut.scl_level, releases=dut.scl_free)
        bench.open_drain("i2c:1.sda", dut.sda_level, releases=dut.sda_free)
        await run_the_readers(dut, dut.wrapped_done)
    assert dut.wrapped_data.value == 0x25


@test
async def an_inout_alone_is_refused(dut):
    async with Bench(Rig.default()) as bench:
        advice = r"open_drain\(path, dut\.sda, pulls=dut\.sda_oe\)"
        with pytest.raises(ChiprigError, match=advice):
            bench.open_drain("i2c:1.sda", dut.sda_pad)
        with pytest.raises(ChiprigError, match=f"both drive and follow.*{advice}"):
            bench.open_drain("i2c:1.sda", dut.sda_pad, releases=dut.sda_pad)
        bench.from_rig(dut.sda_pad, "i2c:1.sda")
        with pytest.raises(ChiprigError, match="both drive and follow"):
            bench.to_rig(dut.sda_pad, "i2c:1.sda")


@cocotb.skipif(cocotb.SIM_NAME != "Icarus Verilog", reason="the others keep what is written")
@failing(r"pads\[1\] lost the level of i2c:1\.sda")
async def a_bit_of_an_inout_vector_that_floats_fails(dut):
    dut.sda_oe.value = 0
    await Timer(1, "us")
    async with Bench(Rig.default()) as bench:
        bench.open_drain("i2c:1.sda", (dut.pads, 1), pulls=dut.sda_oe)
        for level in (0, 1, 0, 0):
            dut.sda_oe.value = level
            await Timer(10, "us")


async def through_vectors(dut, bit):
    dut.wide.value = 0b1100
    await Timer(1, "us")
    async with Bench(Rig.default(), fail_on="warning") as bench:
        dut.gpio_in.value = 0b1000
        bench.to_rig(bit(dut.gpio_out, 2), "backlight.en")
        bench.open_drain("i2c:1.sda", bit(dut.gpio_in, 0), pulls=bit(dut.gpio_out, 1))
        bench.from_rig(bit(dut.gpio_in, 1), "i2c:1.scl")
        await Timer(10, "us")
        assert (dut.gpio_in.value, bench["backlight.en"]) == (0b1011, 1)
        dut.wide.value = 0b1010
        await Timer(10, "us")
        assert (dut.gpio_in.value, bench["backlight.en"], bench["i2c:1.sda"]) == (0b1010, 0, 0)
        for port, cause in [((dut.wide, 4), "no bit 4"), ((dut.pin, 0), "no bit 0"), (1, "not 1")]:
            with pytest.raises(ChiprigError, match=cause):
                bench.from_rig(port, "pmic.reset")


@test
async def a_port_may_be_a_vector_and_an_index(dut):
    await through_vectors(dut, lambda vector, index: (vector, index))


@test
async def a_bit_has_the_index_that_the_design_gives_it(dut):
    dut.rising_in.value = 0b0100
    await Timer(1, "us")
    async with Bench(Rig.default()) as bench:
        bench.from_rig((dut.rising_in, 0), "i2c:1.scl")
        await Timer(1, "us")
        assert str(dut.upper_out.value) == "1100"
        bench.to_rig((dut.rising_in, 2), "backlight.en")
        bench.to_rig((dut.upper_out, 4), "panel.en")
        bench.to_rig((dut.upper_out, 6), "pmic.en")
        await Timer(1, "us")
        assert [bench[f"{chip}.en"] for chip in ("backlight", "panel", "pmic")] == [0, 0, 1]


@cocotb.skipif(cocotb.SIM_NAME == "GHDL", reason="it has no handle for a bit")
@test
async def a_port_may_be_a_bits_own_handle(dut):
    await through_vectors(dut, lambda vector, index: vector[index])
