"""The LT3745-1's sixteen current sinks, their grayscale PWM and their fault flags (37451f)."""

from typing import NamedTuple

import numpy as np

from chiprig.emulator.chips.lt3745.signals import LedFault, Lt3745Signals
from chiprig.emulator.chips.lt3745.tracking import COUNTS, PRECHARGE_COUNT, Cycle, track
from chiprig.emulator.sim import led
from chiprig.emulator.sim.chain import Flags, Floats, Integers, LastResult
from chiprig.emulator.sim.clock import SECOND

RATED_MA = 50.0
DC_OFFSET, DC_STEPS = 32, 64
REGULATED_PIN_V = 0.7  # what tracking holds the lowest active pin at
KNEE_V = 0.5  # "Constant Current Sink": it regulates above this
OPEN_PIN_V = 0.35
OPEN_BLANKING_S = 500e-9
SHORT_PIN_SHARE = 0.75  # of the bus

_OPEN, _SHORT = (list(LedFault).index(fault) for fault in (LedFault.OPEN, LedFault.SHORT))


class _Levels(NamedTuple):
    """What each channel would do if it were on."""

    set_ma: Floats
    led_v: Floats
    low_drop: Flags  # its pin would be high enough to be a short
    out_of_reach: Flags  # its pin would be under the knee, even at the top of the bus


def _levels(dc: Integers, vf_v: Floats, nominal_ma: Floats, top_v: Floats) -> _Levels:
    set_ma = (dc + DC_OFFSET) * (nominal_ma / DC_STEPS)[:, None]
    led_v = led.forward_v(vf_v, set_ma, RATED_MA, np)
    low_drop = led_v < ((1 - SHORT_PIN_SHARE) * top_v)[:, None]
    return _Levels(set_ma, led_v, low_drop, led_v > (top_v - KNEE_V)[:, None])


class Sinks:
    def __init__(self, chain: Lt3745Signals) -> None:
        self.limited: Flags = np.zeros(chain.count, bool)
        self.led_w: Floats = np.zeros(chain.count)
        self._chain = chain
        self._counter: Floats = np.zeros(chain.count)
        self._counter_hz: Floats = np.zeros(chain.count)
        self._counter_ns = chain.clock.now
        self._levels = LastResult(_levels)

    def follow_counter(self) -> None:
        """Bring the grayscale counter up to now, to go on at PWMCK's present rate."""
        chain = self._chain
        elapsed_s = (chain.clock.now - self._counter_ns) / SECOND
        self._counter = (self._counter + self._counter_hz * elapsed_s) % COUNTS * chain.enabled
        self._counter_hz, self._counter_ns = chain.pwmck_hz * chain.enabled, chain.clock.now

    def drive(self, ready: Flags, nominal_ma: Floats, most_ma: Floats, top_v: Floats) -> Cycle:
        """Set each channel's outputs, with the bus able to rise to `top_v` and give `most_ma`."""
        chain = self._chain
        counts, precharge = self._grayscale()
        levels = self._levels(chain.dc, chain.led_vf_v, nominal_ma, top_v)
        set_ma, led_v = levels.set_ma, levels.led_v

        # An LED that is off still drops too much to look like a short.
        short = (chain.led_fault == _SHORT) | (levels.low_drop & (counts > 0))
        if short.any():
            short &= ready[:, None]
            counts *= ~short
        on = counts > 0
        lit = on & (chain.led_fault != _OPEN)

        peak_ma = set_ma * lit
        asked_ma = np.einsum("ij->i", peak_ma)
        self.limited = asked_ma > most_ma
        if self.limited.any():  # assumed: the channels share the shortfall in proportion
            shared_ma = nominal_ma * (most_ma / np.maximum(asked_ma, most_ma))
            levels = _levels(chain.dc, chain.led_vf_v, shared_ma, top_v)
            set_ma, led_v = levels.set_ma, levels.led_v
            peak_ma = set_ma * lit

        needed_v = led_v + REGULATED_PIN_V
        needed_v *= lit
        low_pin = on & ~lit
        starved = lit & levels.out_of_reach
        if starved.any():
            vf_v, supply_v = chain.led_vf_v[starved], top_v[starved.nonzero()[0]]
            peak_ma[starved] = led.starved_ma(vf_v, supply_v, set_ma[starved], KNEE_V, RATED_MA, np)
            led_v = led_v.copy()
            led_v[starved] = led.forward_v(vf_v, peak_ma[starved], RATED_MA, np)
            # Under its knee a sink's pin voltage is in proportion to its current.
            low_pin |= starved & (peak_ma < set_ma * (OPEN_PIN_V / KNEE_V))
        chain.led_flag = short
        if low_pin.any():
            seen_open = low_pin & (counts > (OPEN_BLANKING_S * chain.pwmck_hz)[:, None])
            chain.led_flag = short | seen_open
            needed_v[low_pin & ~seen_open] = np.inf  # until it is flagged, it pulls the bus up

        chain.led_peak_ma = peak_ma
        chain.led_ma = peak_ma * counts
        chain.led_ma *= 1 / COUNTS
        self.led_w = np.einsum("ij,ij->i", chain.led_ma, led_v) / 1e3
        return track(counts, needed_v, peak_ma, top_v, precharge)

    def _grayscale(self) -> tuple[Integers, Integers]:
        """For how many counts of 4096 each channel is on, and from which one precharge runs."""
        chain = self._chain
        counts = chain.gs.copy() if chain.enabled.all() else chain.gs * chain.enabled[:, None]
        precharge = np.full(chain.count, PRECHARGE_COUNT, np.int32)
        stopped = chain.pwmck_hz == 0
        if stopped.any():  # the counter stands, and every channel stays as it is at that count
            counter = self._counter[stopped]
            frozen_on = (counter[:, None] > 0) & (counter[:, None] <= counts[stopped])
            counts[stopped] = frozen_on * COUNTS
            precharge[stopped] = (counter <= PRECHARGE_COUNT) * COUNTS
        return counts, precharge
