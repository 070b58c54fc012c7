"""The ISL97675's PWM input and dimming (FN7630.1, "PWM Control" to "Switching Frequency")."""

from chiprig.emulator.chips.isl97675.signals import (
    CHANNELS,
    LEAST_PULSE_S,
    PWM_FREQUENCY,
    SHORT_PULSE,
    UNDER_ONE_STEP,
    Isl97675Signals,
)
from chiprig.emulator.sim.clock import MS, SECOND, US
from chiprig.emulator.sim.trace import Wave

LEAST_HZ, MOST_HZ = 100, 30e3
ROUNDING = 2e-5  # a period is a whole number of nanoseconds, and 30 kHz is not
STEPS = 255
HYSTERESIS_STEPS = 0.46  # PWMHYST
RFPWM_HZ_OHM = 6.66e7  # Equation 9

SLOW_HZ, FAST_HZ = 600e3, 1.2e6
# Table 2, by quarters of VDDIO: the switching frequency, and whether there is phase shift.
FSW_LEVELS = ((FAST_HZ, True), (FAST_HZ, False), (SLOW_HZ, False), (SLOW_HZ, True))

# Assumed. Edges further apart than this are a pin being turned on and off, and not PWM.
LONGEST_PERIOD_NS = 100 * MS
_NO_SPANS = range(0), range(0)


class PinMeter:
    """Sets `pwm_duty` and `pwm_hz` from the edges on the pin."""

    def __init__(self, chip: Isl97675Signals) -> None:
        self._chip = chip
        self._quiet = chip.timer(self._take_level)
        self._level = chip.pwm
        self._rose_ns: int | None = None
        self._fell_ns = 0
        self._side = 0  # of the last period
        self._measuring = False
        self._steady = _NO_SPANS  # the periods and pulses that would be the last over again
        if chip.pwm:
            chip.pwm_duty = 1.0

    def overrule(self) -> None:
        """Duty or frequency was set directly, and stands until the pin is set again."""
        self._quiet.cancel()
        self._rose_ns, self._side, self._measuring = None, 0, False
        self._steady = _NO_SPANS

    def pin_set(self) -> None:
        chip, now = self._chip, self._chip.clock.now
        if chip.pwm != self._level:
            self._level = chip.pwm
            if chip.pwm:
                self._measure(now)
                self._rose_ns = now
            else:
                self._fell_ns = now
            if self._measuring:
                self._wait_for_quiet(now)
        if not self._measuring:
            self._take_level()

    def catch_up(self, wave: Wave) -> None:
        pulse_ns = wave.span_ns if wave.level else wave.period_ns - wave.span_ns
        if wave.level == self._level or not self._is_steady(wave.period_ns, pulse_ns):
            raise ValueError(f"{wave} does not go on from the pin's last edges")
        for edge in map(wave.edge, range(wave.count)[-2:]):
            self._chip.pwm = self._level = edge.value
            if edge.value:
                self._rose_ns = edge.time_ns
            else:
                self._fell_ns = edge.time_ns
        self._wait_for_quiet(edge.time_ns)

    def _wait_for_quiet(self, edge_ns: int) -> None:
        span_ns = round(max(SECOND / LEAST_HZ, 2 * SECOND / self._chip.pwm_hz))
        self._quiet.start(edge_ns + span_ns - self._chip.clock.now)

    def _is_steady(self, period_ns: int, pulse_ns: int) -> bool:
        return period_ns in self._steady[0] and pulse_ns in self._steady[1]

    def _measure(self, now: int) -> None:
        if self._rose_ns is None or now == self._rose_ns:
            return
        period_ns, pulse_ns = now - self._rose_ns, self._fell_ns - self._rose_ns
        if self._is_steady(period_ns, pulse_ns):
            return
        self._steady = _NO_SPANS
        # One odd period is a pause or jitter. Two on the same side are a wrong frequency.
        side, self._side = self._side, _side_of_range(SECOND / period_ns)
        if not self._side or (side == self._side and period_ns <= LONGEST_PERIOD_NS):
            self._measuring = True
            self._chip.pwm_hz = SECOND / period_ns
            self._chip.pwm_duty = pulse_ns / period_ns
            self._steady = _same_wave(period_ns, pulse_ns)

    def _take_level(self) -> None:
        self._measuring, self._steady = False, _NO_SPANS
        self._chip.pwm_duty = float(self._chip.pwm)


def _same_wave(period_ns: int, pulse_ns: int) -> tuple[range, range]:
    """Edges come at whole nanoseconds, so a steady wave's spans differ by one, as at 133 MHz.

    Near a limit of the chip's, that one counts.
    """
    slack = int(
        min(pulse_ns, period_ns - pulse_ns) >= US
        and _side_of_range(SECOND / (period_ns - 1)) == _side_of_range(SECOND / (period_ns + 1))
    )
    return (
        range(period_ns - slack, period_ns + slack + 1),
        range(pulse_ns - slack, pulse_ns + slack + 1),
    )


class Dimmer:
    def __init__(self, chip: Isl97675Signals) -> None:
        self._chip = chip
        self._digitised = 0.0  # the input, in steps, when it last got past the hysteresis

    def update(self, running: bool) -> None:
        chip = self._chip
        duty, switching = chip.pwm_duty, running and 0 < chip.pwm_duty < 1
        direct, pulse_s = isinstance(chip.rfpwm_ohm, str), duty / chip.pwm_hz
        if isinstance(chip.rfpwm_ohm, str):
            lost = switching and pulse_s < chip.least_pulse_s * (1 - ROUNDING)
            chip.dimming_hz, chip.dimming_duty = chip.pwm_hz, 0.0 if lost else duty
        else:
            if not switching or abs(duty * STEPS - self._digitised) > HYSTERESIS_STEPS:
                self._digitised = duty * STEPS
            chip.dimming_hz = RFPWM_HZ_OHM / chip.rfpwm_ohm * (1 + chip.dimming_error)
            chip.dimming_duty = round(self._digitised) / STEPS
        chip.fsw_hz = fsw_level(chip)[0] * (1 + chip.fsw_error)
        chip.watch(
            PWM_FREQUENCY,
            switching and _side_of_range(chip.pwm_hz) != 0,
            lambda: f"the PWM input is at {chip.pwm_hz:g} Hz; it must be 100 Hz to 30 kHz",
        )
        chip.watch(
            SHORT_PULSE,
            direct and switching and pulse_s < LEAST_PULSE_S * (1 - ROUNDING),
            lambda: f"a {pulse_s * 1e9:.0f} ns pulse may give no light; the least is 350 ns",
        )
        chip.watch(
            UNDER_ONE_STEP,
            switching and not direct and chip.dimming_duty == 0,
            lambda: (
                f"a duty of {duty:.3%} gives no light; the least is 0.4%, "
                "unless RFPWM floats for direct dimming"
            ),
            lasting=True,  # a fade passes through
        )

    def delays_s(self, active: list[int]) -> list[float]:
        """Equation 6: each active channel starts 255 // N counts after the one before."""
        delays_s = [0.0 for _ in CHANNELS]
        if fsw_level(self._chip)[1] and not isinstance(self._chip.rfpwm_ohm, str):
            for place, channel in enumerate(active):
                delays_s[channel] = place * (STEPS // len(active)) / STEPS / self._chip.dimming_hz
        return delays_s


def fsw_level(chip: Isl97675Signals) -> tuple[float, bool]:
    return FSW_LEVELS[min(int(chip.fsw_v / chip.vddio_v * 4), 3)]


def _side_of_range(hertz: float) -> int:
    """-1 if too slow, 1 if too fast, else 0."""
    return (hertz > MOST_HZ * (1 + ROUNDING)) - (hertz < LEAST_HZ * (1 - ROUNDING))
