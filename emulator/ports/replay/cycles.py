"""A chip's write cycles, as far as the ACKs of its address show how long they took."""

import math

from chiprig.emulator.ports.replay.tally import MOST_KEPT, Mismatch

_LEAST_SHARE = 0.1  # of the model's write time, that the fastest real part is taken to need


class WriteCycles:
    """Each took longer than until its last NACK, and was over by its first ACK."""

    def __init__(self) -> None:
        self.began_ns: int | None = None  # of the one that no ACK has yet ended
        self.model_end_ns = 0  # when the model would have ended the latest
        self.early: list[Mismatch] = []  # ACKs that came while the model was still writing
        self.just_ended: Mismatch | None = None  # the one of them that ended the latest
        self.refused_ns = 0  # the longest after a write at which the chip refused
        self._soonest_ns = math.inf  # at which it ACKed, after any write
        self._slowest_ns = math.inf  # at which it ACKed, after the write with `refused_ns`
        self._is_slowest = False

    def begin(self, time_ns: int, model_ns: int) -> None:
        self.began_ns, self.model_end_ns, self._is_slowest = time_ns, time_ns + model_ns, False
        self.just_ended = None

    def refuse(self, time_ns: int) -> None:
        if self.began_ns is not None and time_ns - self.began_ns > self.refused_ns:
            self.refused_ns = time_ns - self.began_ns
            self._is_slowest, self._slowest_ns = True, math.inf

    def end(self, time_ns: int) -> None:
        if self.began_ns is not None:
            span_ns, self.began_ns = time_ns - self.began_ns, None
            self._soonest_ns = min(self._soonest_ns, span_ns)
            if self._is_slowest:
                self._slowest_ns = span_ns

    def is_too_soon(self, time_ns: int) -> bool:
        """Whether an ACK at this time shows that the real chip began no cycle at all."""
        if self.began_ns is None:
            return False
        return time_ns - self.began_ns < _LEAST_SHARE * (self.model_end_ns - self.began_ns)

    def end_early(self, mismatch: Mismatch) -> None:
        if len(self.early) < MOST_KEPT:
            self.early.append(mismatch)
            self.just_ended = mismatch

    @property
    def over_ns(self) -> float:
        """By when the slowest was over. A real chip's cycles are not all of one length."""
        return self._soonest_ns if self._soonest_ns > self.refused_ns else self._slowest_ns

    @property
    def fitting_s(self) -> float:
        """A round time between the two."""
        if self.over_ns == math.inf:
            return float(f"{1.1 * self.refused_ns / 1e9:.2g}")
        middle_s = (self.refused_ns + self.over_ns) / 2e9
        rounded = (float(f"{middle_s:.{digits}g}") for digits in range(2, 9))
        return next((s for s in rounded if self.refused_ns < s * 1e9 < self.over_ns), middle_s)

    @property
    def fitting(self) -> str:
        """The same, as a rig file has it."""
        return f'"{self.fitting_s * 1e3:.9g}ms"'

    def __str__(self) -> str:
        least_ms, most_ms = self.refused_ns / 1e6, self.over_ns / 1e6
        if most_ms == math.inf:
            return f"the write cycle took over {least_ms:.3g} ms"
        if not least_ms:
            return f"the write cycle took under {most_ms:.3g} ms"
        places = min(max(1, math.ceil(-math.log10(most_ms - least_ms))), 6)
        which = "the" if self._soonest_ns > self.refused_ns else "the slowest"
        return f"{which} write cycle took {least_ms:.{places}f} to {most_ms:.{places}f} ms"
