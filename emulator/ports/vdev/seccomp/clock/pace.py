"""When the rig's time moves on to what the command is waiting for.

While any thread has work, time all but stands still. Once all are at rest it passes as the wall
clock does, up to the next thing that gives one work. A fast run skips there, unless a thread waits
for something outside.
"""

import time
from collections.abc import Callable

from chiprig.emulator.ports.vdev.seccomp import threads
from chiprig.emulator.ports.vdev.seccomp.clock.causes import Cause, Causes
from chiprig.emulator.ports.vdev.seccomp.clock.timeline import Timeline
from chiprig.emulator.ports.vdev.seccomp.clock.waits import Waits
from chiprig.emulator.sim.clock import MS, NEVER, SECOND, US

# Work holds up a wait for no longer than this, in CPU time or else on the wall clock.
_RESTLESS_CPU_NS = 2 * SECOND
_RESTLESS_WALL_NS = 20 * SECOND
# Before that, this part of its CPU time may go to ending short waits. A thread may be spinning
# until another's ends, as in Go's collector.
_CREEP_DIVISOR = 1000

# Nothing says when the last thread has gone to sleep, so it is looked for, ever less often.
_FIRST_GAP_NS = 50 * US
_FIRST_GAP_UNAWAITED_NS = 2 * MS
_MOST_GAP_NS = 10 * MS
_TALLY_GAP_NS = 20 * MS


class Pace:
    def __init__(
        self,
        timeline: Timeline,
        waits: Waits,
        causes: Causes,
        fast: bool,
        has_calls: Callable[[], bool],
    ) -> None:
        """`has_calls` says whether the supervisor has yet to take something that has come."""
        self.look_ns = 0  # on the wall clock: when `look` is next due
        self.last_caller = 0  # the thread that is the likeliest to have work
        self._on_wall_clock = False
        self._timeline = timeline
        self._waits = waits
        self._causes = causes
        self._fast = fast
        self._has_calls = has_calls
        self._looked_ns = self._gap_ns = 0
        # While time passes as the wall clock does: that clock and the rig's, when it last moved.
        self._flowing: tuple[int, int] | None = None
        self._work: _Work | None = None

    def follow_wall_clock(self) -> None:
        """For good, since some wait can't be put on the rig's clock."""
        self._on_wall_clock = True
        self._flowing = self._flowing or (time.monotonic_ns(), self._timeline.now_ns)

    def stir(self) -> None:
        """Something has happened, so any rest is over."""
        if self._flowing:
            self._flow()
            if not self._is_restless():
                self._flowing = None
        self._gap_ns = _FIRST_GAP_NS if self._timeline.awaited else _FIRST_GAP_UNAWAITED_NS
        self.look_ns = min(time.monotonic_ns() + self._gap_ns, self._looked_ns + _MOST_GAP_NS)

    def hurry(self) -> None:
        """A thread's call is held, and it may have been the last one with work."""
        self.look_ns = 0

    def look(self) -> bool:
        """Move time on if it may move. Returns whether the command was at rest."""
        timeline = self._timeline
        self._flow()
        cause = self._cause_of_rest()
        self._looked_ns = now_ns = time.monotonic_ns()
        at_rest = cause in (Cause.INSIDE, Cause.OUTSIDE)
        if at_rest:
            self._work = None
        elif timeline.awaited:
            self._work = self._work or _Work(now_ns)
            if self._work.tally(now_ns):
                self._creep(self._work)
        elif self._work and not self._work.endless:
            self._work = None  # it is holding nothing up
        if not (at_rest or self._is_restless()):
            self._flowing = None
            self._gap_ns = min(max(2 * self._gap_ns, _FIRST_GAP_NS), _MOST_GAP_NS)
            self.look_ns = now_ns + self._gap_ns
            return False
        stop_ns = timeline.next_stop_ns()
        if self._fast and cause is Cause.INSIDE and stop_ns != NEVER and not self._on_wall_clock:
            self._arrive(stop_ns)
        else:
            self._flowing = self._flowing or (now_ns, timeline.now_ns)
            self.look_ns = now_ns + min(stop_ns - timeline.now_ns, _MOST_GAP_NS)
        return at_rest

    def _creep(self, work: "_Work") -> None:
        timeline = self._timeline
        while work.allows(span_ns := max(timeline.next_stop_ns() - timeline.now_ns, 1)):
            timeline.advance(span_ns)

    def _is_restless(self) -> bool:
        return self._on_wall_clock or bool(
            self._work and self._work.endless and self._timeline.awaited
        )

    def _cause_of_rest(self) -> Cause | None:
        """None if a thread has work."""
        holds, fired = self._waits.holds, self._timeline.fired
        plainly_busy = not holds(self.last_caller) and threads.is_awake(self.last_caller)
        asleep = None if plainly_busy else threads.asleep(holds)
        if self._waits.wake_held() or asleep is None or (asleep and self._has_calls()):
            return None
        self._timeline.advance(0)  # a client may have stepped the rig, or moved a pin
        if self._timeline.fired != fired:
            return None
        cause = Cause.INSIDE
        for thread in asleep:
            if (its_cause := self._causes.of(thread)) is None:
                return None
            cause = max(cause, its_cause)
        if asleep and threads.asleep(holds) != asleep:
            return None
        return None if self._has_calls() else cause

    def _flow(self) -> None:
        if not self._flowing:
            return
        timeline, wall_ns = self._timeline, time.monotonic_ns()
        # Reckoned to an instant, so that runs which share a server don't add up their waits.
        until_ns = self._flowing[1] + wall_ns - self._flowing[0]
        now_ns, stop_ns = timeline.advance(0), timeline.next_stop_ns()
        if until_ns >= stop_ns and not self._on_wall_clock:
            self._arrive(stop_ns)
        else:
            timeline.advance(max(until_ns - now_ns, 0))
        if self._flowing or self._is_restless():
            self._flowing = wall_ns, timeline.now_ns

    def _arrive(self, stop_ns: int) -> None:
        self._timeline.advance(max(stop_ns - self._timeline.now_ns, 0))
        self._flowing = None
        self.stir()


class _Work:
    """A spell in which the command has not rested, though something waits."""

    def __init__(self, now_ns: int) -> None:
        self.endless = False
        self._began_ns = self._tallied_ns = now_ns
        self._cpu_ns: int | None = None  # the command's, at the last tally
        self._used_ns = self._allowed_ns = 0

    def tally(self, now_ns: int) -> bool:
        """Returns whether it was time for one."""
        if self.endless or now_ns < self._tallied_ns + _TALLY_GAP_NS:
            return False
        self._tallied_ns, cpu_ns = now_ns, threads.cpu_ns()
        self._used_ns += 0 if self._cpu_ns is None else cpu_ns - self._cpu_ns
        self._cpu_ns = cpu_ns
        self.endless = (
            self._used_ns >= _RESTLESS_CPU_NS or now_ns - self._began_ns >= _RESTLESS_WALL_NS
        )
        return True

    def allows(self, span_ns: int) -> bool:
        """Whether time may creep on by so much, which is then counted."""
        if allowed := self._allowed_ns + span_ns <= self._used_ns // _CREEP_DIVISOR:
            self._allowed_ns += span_ns
        return allowed
