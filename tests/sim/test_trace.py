from hypothesis import given
from hypothesis import strategies as st

from chiprig.emulator.sim.trace import (
    CAPACITY,
    FindingEvent,
    I2cEvent,
    InputEvent,
    OutputsEvent,
    SelectEvent,
    SpiEvent,
    Trace,
    Wave,
)
from chiprig.protocols.bus import Write


def test_transfers_edges_findings_and_outputs_share_one_timeline(rig):
    start = rig.internals.trace.end
    rig.step("1ms")
    rig.i2c(1, Write(0x66, b"\x03\x01"))
    rig["pmic.freq"] = 0
    rig.spi("0.0", bytes(49))
    times = {}
    for event in rig.internals.trace.since(start):
        times.setdefault(type(event), event.time_ns)
    assert times == {
        I2cEvent: 1_000_000,
        FindingEvent: 1_270_000,  # a START, two bytes and eight bits later
        OutputsEvent: 1_270_000,
        InputEvent: 1_290_000,
        SelectEvent: 1_290_000,
        SpiEvent: 1_290_000,
    }


@given(st.lists(st.integers(1, CAPACITY // 4), max_size=40))
def test_keeps_the_newest_events_that_fit_and_counts_the_rest(weights):
    trace = Trace()
    for serial, weight in enumerate(weights):
        trace.add(SelectEvent(serial, "0.0", True), weight)
    assert [event.time_ns for event in trace.since()] == list(range(trace.dropped, len(weights)))
    assert sum(weights[trace.dropped :]) <= 32_768
    assert not trace.dropped or sum(weights[trace.dropped - 1 :]) > 32_768


def test_large_transfers_are_bounded_in_bytes_and_not_only_in_number(rig):
    for _ in range(20):
        rig.spi("0.0", bytes(1_000_000))
    kept = [event for event in rig.internals.trace.since() if isinstance(event, SpiEvent)]
    assert 0 < sum(len(event.sent) + len(event.received) for event in kept) <= 16 * 2**20
    assert rig.internals.trace.dropped


def test_serial_numbers_go_on_across_a_clear():
    trace = Trace()
    dropped, cleared, new = (SelectEvent(time_ns, "0.0", True) for time_ns in range(3))
    trace.add(dropped, CAPACITY)
    trace.add(cleared)
    trace.clear()
    trace.add(new)
    assert (trace.first, trace.end, trace.dropped, trace.since(1)) == (2, 3, 0, [new])


def test_a_wave_stands_for_each_of_its_edges():
    trace = Trace()
    trace.add_wave(Wave("panel.pwm", 0, first_ns=100, count=5, span_ns=30, period_ns=40))
    edges = [(100, 0), (130, 1), (140, 0), (170, 1), (180, 0)]
    expected = [InputEvent(time_ns, "panel.pwm", level, 1 - level) for time_ns, level in edges]
    assert (trace.end, trace.kept(), trace.since(3)) == (5, expected, expected[3:])


def test_a_wave_that_came_late_is_kept_only_from_where_the_rest_is():
    trace = Trace()
    trace.add(SelectEvent(135, "0.0", True), CAPACITY - 4)
    trace.add_wave(Wave("panel.pwm", 0, first_ns=100, count=5, span_ns=30, period_ns=40))
    assert (trace.dropped, [edge.time_ns for edge in trace.kept()]) == (1, [140, 170, 180])
    trace.add(SelectEvent(200, "0.0", False), CAPACITY)
    assert (trace.dropped, trace.first, trace.end) == (6, 6, 7)
