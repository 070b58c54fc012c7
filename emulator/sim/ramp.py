"""A linear ramp from 0 to 1, such as a soft start or a capacitor on a current source."""

from chiprig.emulator.sim.chip import Chip


class Ramp:
    """It wakes its chip at the exact end, and at `steps` even instants for wires and the trace."""

    def __init__(self, chip: Chip, steps: int = 1) -> None:
        self.started = False
        self._clock = chip.clock
        self._steps = steps
        self._timer = chip.timer(self._schedule)
        self._start_ns = 0
        self._span_ns = 1

    def run(self, running: bool, span_ns: float) -> None:
        """Start it, or go on from where it is at this new pace. If not `running`, hold it at 0."""
        if not running:
            self.started = False
            self._timer.cancel()
            return
        span_ns = max(round(span_ns), 1)
        if not self.started or (span_ns != self._span_ns and self.moving):
            self._start_ns = self._clock.now - min(round(self.progress * span_ns), span_ns - 1)
            self.started, self._span_ns = True, span_ns
            self._schedule()

    @property
    def moving(self) -> bool:
        return self.started and self._clock.now - self._start_ns < self._span_ns

    @property
    def progress(self) -> float:
        if not self.started:
            return 0.0
        return min((self._clock.now - self._start_ns) / self._span_ns, 1.0)

    @property
    def done(self) -> bool:
        return self.started and self._clock.now - self._start_ns >= self._span_ns

    def _schedule(self) -> None:
        elapsed = self._clock.now - self._start_ns
        if elapsed < self._span_ns:
            step = elapsed * self._steps // self._span_ns + 1
            self._timer.start(-(-step * self._span_ns // self._steps) - elapsed)
