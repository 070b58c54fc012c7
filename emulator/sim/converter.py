"""Switching converters, averaged over their switching cycle."""

from collections.abc import Callable
from typing import NamedTuple

DIODE_V = 0.3  # a Schottky rectifier; assumed

_HALVINGS = 24


def highest_v(holds: Callable[[float], bool], low_v: float, high_v: float) -> float:
    """The highest voltage in a range at which a supply still `holds` its load; else the lowest."""
    if holds(high_v):
        return high_v
    for _ in range(_HALVINGS):
        middle_v = (low_v + high_v) / 2
        low_v, high_v = (middle_v, high_v) if holds(middle_v) else (low_v, middle_v)
    return low_v


def resting_v(vin_v: float) -> float:
    """A boost's output while it is not switching: the input, through the inductor and diode."""
    return max(vin_v - DIODE_V, 0.0)


class Boost(NamedTuple):
    vin_v: float
    inductor_h: float
    frequency_hz: float
    switch_ohm: float
    transition_s: float  # both edges together; it sets the switching loss

    def most_a(self, vout_v: float, limit_a: float) -> float:
        """The average output current with the switch at its peak current limit."""
        ratio = self._ratio(vout_v)
        ripple_a = self.vin_v / self.inductor_h * (1 - ratio) / self.frequency_hz
        if ripple_a > limit_a:  # the inductor runs dry in each cycle
            return limit_a * limit_a / (2 * ripple_a) * ratio
        return (limit_a - ripple_a / 2) * ratio

    def switch_loss_w(self, vout_v: float, load_a: float) -> float:
        """What the switch turns into heat, in conducting and in its edges."""
        ratio = self._ratio(vout_v)
        inductor_a = load_a / ratio
        conducting_w = inductor_a * inductor_a * self.switch_ohm * (1 - ratio)
        return conducting_w + self.transition_s * self.frequency_hz * vout_v * inductor_a

    def input_w(self, vout_v: float, load_a: float) -> float:
        return (vout_v + DIODE_V) * load_a + self.switch_loss_w(vout_v, load_a)

    def _ratio(self, vout_v: float) -> float:
        """1 − D."""
        return self.vin_v / vout_v if vout_v > self.vin_v else 1.0
