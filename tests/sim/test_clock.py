from hypothesis import given
from hypothesis import strategies as st

from chiprig.emulator.sim.clock import Clock, Timer

operations = st.one_of(
    st.tuples(st.just("start"), st.integers(0, 3), st.integers(1, 50)),
    st.tuples(st.just("cancel"), st.integers(0, 3), st.just(0)),
    st.tuples(st.just("advance"), st.just(0), st.integers(0, 40)),
)


@given(st.lists(operations, max_size=40))
def test_each_timer_fires_once_at_the_instant_that_it_was_last_given(script):
    clock, fired, expected, due = Clock(), [], [], {}
    timers = [Timer(clock, lambda n=n: fired.append((clock.now, n)), "x") for n in range(4)]
    for verb, n, span in script:
        if verb == "start":
            timers[n].start(span)
            due[n] = clock.now + span
        elif verb == "cancel":
            timers[n].cancel()
            due.pop(n, None)
        else:
            clock.advance(span)
            expected += [(due.pop(n), n) for n in list(due) if due[n] <= clock.now]
    assert sorted(fired) == sorted(expected)
    assert [when for when, _ in fired] == sorted(when for when, _ in fired)


def test_restarting_a_timer_while_time_stands_still_takes_no_memory():
    clock, fired = Clock(), []
    timer = Timer(clock, lambda: fired.append(clock.now), "x")
    for delay in range(20_000, 0, -1):
        timer.start(delay)
    assert len(clock._queue) <= 1024
    clock.advance(30_000)
    assert fired == [1]
