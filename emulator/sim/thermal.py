"""A die's temperature: ambient + θJA × power, approached with one time constant.

It is a closed form between changes of power, so it wakes its chip only where a threshold is
crossed, and a few times on the way for the trace. A wire that follows it is told more often, with
the chip left asleep. It takes floats, or with `xp=numpy` an array for a chain.
"""

import math
from collections.abc import Iterable
from typing import Any

from chiprig.emulator.sim.chip import Chip
from chiprig.emulator.sim.clock import SECOND, Timer
from chiprig.emulator.sim.signals import number

_PAST_C = 1e-6  # aim this far beyond a threshold, so that rounding can't leave it uncrossed
_SETTLED_C = 0.25  # nearer than this, nobody is woken just to look
_WIRE_STEP_C = 0.25  # the most that a wire lags by
_WIRE_WEIGHT = 0.05  # of an event: one change of power makes hundreds of these steps
_LOOK_TAUS = 0.35
_LEAST_TAUS = 0.002  # chips of a chain that cross this close together share one wake-up


def theta_ja(default: float, assumed: bool = False) -> Any:
    """The declaration of `theta_ja_c_per_w`."""
    meaning = "Thermal resistance, junction to ambient"
    return number(default, meaning, low=1, high=2000, component=True, assumed=assumed)


def thermal_tau(default: float) -> Any:
    """The declaration of `thermal_tau_s`, which no datasheet here gives."""
    return number(default, "Thermal time constant", low=0.1, high=10, component=True, assumed=True)


def thermal_hysteresis(default: float) -> Any:
    """The declaration of `thermal_hysteresis_c`, for a datasheet that gives none."""
    meaning = "Cooling that ends a thermal shutdown"
    return number(default, meaning, low=5, high=100, component=True, assumed=True)


class Junction:
    def __init__(self, chip: Chip, xp: Any = math) -> None:
        self._clock = chip.clock
        self._timer = chip.timer()
        self._chip = chip
        self._wire_timer = Timer(chip.clock, self._tell_wires, chip.name, _WIRE_WEIGHT)
        self._xp = xp
        self._target_c: Any = chip.ambient_c + 0.0
        self._gap_c: Any = 0.0  # from the target, at `_since_ns`
        self._tau_ns: Any = float(SECOND)
        self._since_ns = chip.clock.now

    @property
    def celsius(self) -> Any:
        decay = self._xp.exp((self._since_ns - self._clock.now) / self._tau_ns)
        return self._target_c + self._gap_c * decay

    def head_for(self, target_c: Any, tau_s: Any, thresholds_c: Iterable[Any] = ()) -> None:
        """From now on approach `target_c`, and wake the chip as any threshold is crossed."""
        self._gap_c = gap = self.celsius - target_c
        self._target_c, self._tau_ns, self._since_ns = target_c, tau_s * SECOND, self._clock.now
        if self._xp is math:
            taus = _LOOK_TAUS if abs(gap) > _SETTLED_C else math.inf
            for threshold in thresholds_c:
                if 0 < (threshold - target_c) * gap <= gap * gap:
                    left = abs(threshold - target_c) - _PAST_C
                    taus = min(taus, math.log(abs(gap) / left)) if left > 0 else taus
            wait_ns = taus * self._tau_ns
        else:
            wait_ns = self._soonest_ns(thresholds_c)
        if wait_ns < math.inf:
            self._timer.start(math.ceil(wait_ns))
        else:
            self._timer.cancel()
        if self._chip._slot.temperature_followed:
            self._wake_wires_later()

    def _tell_wires(self) -> None:
        self._wake_wires_later()
        self._chip._slot.on_refresh(self._chip)

    def _wake_wires_later(self) -> None:
        most = float if self._xp is math else self._xp.max
        left_c = abs(self.celsius - self._target_c)
        speed_c_per_ns = most(left_c / self._tau_ns)  # it only slows down from here
        if most(left_c) > _WIRE_STEP_C:
            self._wire_timer.start(math.floor(_WIRE_STEP_C / speed_c_per_ns))
        else:
            self._wire_timer.cancel()

    def _soonest_ns(self, thresholds_c: Iterable[Any]) -> float:
        xp, gap = self._xp, self._gap_c
        size = xp.abs(gap)
        taus = xp.where(size > _SETTLED_C, _LOOK_TAUS, xp.inf)
        hottest_c = (self._target_c + size).max()
        for threshold in thresholds_c:
            lowest_c = threshold.min() if isinstance(threshold, xp.ndarray) else threshold
            if lowest_c > hottest_c:  # as they nearly always are
                continue
            distance = (threshold - self._target_c) * xp.sign(gap)
            ahead = (distance > _PAST_C) & (distance <= size)
            if ahead.any():
                crossing = xp.log(size[ahead] / (distance[ahead] - _PAST_C))
                taus[ahead] = xp.minimum(taus[ahead], xp.maximum(crossing, _LEAST_TAUS))
        return float((taus * self._tau_ns).min())
