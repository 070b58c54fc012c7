"""The ISL97675's start-up and protections (FN7630.1, "Fault Protection", Table 3)."""

from chiprig.emulator.chips.isl97675 import analog, limits
from chiprig.emulator.chips.isl97675.dimming import Dimmer, PinMeter
from chiprig.emulator.chips.isl97675.signals import (
    CHANNEL_DISABLED,
    CHANNELS,
    MOST_JUNCTION_C,
    OUTPUT_SHORTED,
    THERMAL_SHUTDOWN,
    Isl97675Signals,
)
from chiprig.emulator.sim.chip import Slot, State
from chiprig.emulator.sim.clock import MS, SECOND
from chiprig.emulator.sim.converter import resting_v
from chiprig.emulator.sim.metered import Metered
from chiprig.emulator.sim.ramp import Ramp
from chiprig.emulator.sim.thermal import Junction
from chiprig.emulator.sim.threshold import Threshold
from chiprig.emulator.sim.trace import Wave

UVLO_HYSTERESIS_V = 0.32
EN_TIMEOUT_NS = 29.5 * MS  # tENLow; the prose has 28 ms
SOFT_START_NS, SOFT_START_STEPS = 14 * MS, 8

FAULT_CYCLES = 6
LOWER_OTP_C, UPPER_OTP_C = 130, 150
OTP_CURRENT_SHARE = 0.76
MOST_OTP_TRIPS = 16  # assumed: the current falls no further than 1%
SHORTED_SHARE = 0.2  # of OVP
LX_START_V = 1.2
START_TIMEOUT_NS = 31 * MS


class Isl97675(Isl97675Signals, Metered):
    kind = "isl97675"
    title = "Intersil ISL97675: four LED strings on a boost, dimmed by a PWM pin"

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self._meter = PinMeter(self)
        self._dimmer = Dimmer(self)
        self._junction = Junction(self)
        self._en_low = Ramp(self)
        self._start_timeout = Ramp(self)
        self._soft_start = Ramp(self, steps=2 * SOFT_START_STEPS)
        self._climb = Ramp(self, steps=8)
        self._timeouts = [Ramp(self) for _ in CHANNELS]
        self._causes = ["" for _ in CHANNELS]
        self._strings: analog.Strings  # as the last update found them
        # A fade changes only the duty. The strings and the board's rules are then left as they are.
        self._changes = 0  # to any input but the PWM
        self._strings_for: tuple[object, ...] = ()
        self._judged_for: tuple[object, ...] = ()
        self._powered = self._awake = False
        self._forget_faults()

    def _forget_faults(self) -> None:
        self.ch_enabled = [1 for _ in CHANNELS]
        self._too_hot = self._shut_down = self._output_was_up = False
        self._otp_trips = 0

    def input_set(self, name: str) -> bool:
        if name == "pwm":
            before = self.pwm_duty, self.pwm_hz
            self._meter.pin_set()
            return (self.pwm_duty, self.pwm_hz) != before
        if name in ("pwm_duty", "pwm_hz"):
            self._meter.overrule()
        else:
            self._changes += 1
        return True

    def metered_pins(self) -> list[str]:
        return ["pwm"] if type(self) is Isl97675 else []  # a subclass may make more of an edge

    def catch_up(self, wave: Wave) -> None:
        self._meter.catch_up(wave)

    def update(self) -> None:
        uvlo = Threshold(self.uvlo_v + UVLO_HYSTERESIS_V, self.uvlo_v)
        self._powered = uvlo.next(self._powered, self.vin_v)
        self._en_low.run(self._awake and not self.en, EN_TIMEOUT_NS)
        self._awake = self._powered and bool(self.en or (self._awake and not self._en_low.done))
        if not self._awake:
            self._forget_faults()
        self.ovp_v = self.ovp_pin_v * (1 + self.rovp_upper_ohm / self.rovp_lower_ohm)
        self._dimmer.update(self._awake)

        upper_otp = Threshold(UPPER_OTP_C, UPPER_OTP_C - self.thermal_hysteresis_c)
        was_too_hot, celsius = self._too_hot, self._junction.celsius
        self._too_hot = self._awake and upper_otp.next(was_too_hot, celsius)
        if self._too_hot and not was_too_hot:
            self._otp_trips = min(self._otp_trips + 1, MOST_OTP_TRIPS)
            message = "the die reached 150 °C; each time, the currents come back at 76%"
            self.report(THERMAL_SHUTDOWN, message)

        self._disable_timed_out()
        self._regulate(lower_otp=celsius >= LOWER_OTP_C)
        self._check_limits()
        if not self._awake:
            self.state = State.OFF
        elif self._shut_down or self._too_hot or not any(self.ch_enabled):
            self.state = State.FAULT
        else:
            self.state = State.ON if self._soft_start.done else State.STARTING
        target_c = self.ambient_c + self.theta_ja_c_per_w * self.dissipation_w
        self._junction.head_for(
            target_c, self.thermal_tau_s, (MOST_JUNCTION_C, LOWER_OTP_C, *upper_otp)
        )

    def sample(self) -> None:
        self.junction_c = self._junction.celsius
        if self._soft_start.moving or self._climb.moving:
            self._drive(self._strings)

    def _check_limits(self) -> None:
        lit = self._soft_start.done and self.dimming_duty > 0
        facts = self._strings_for, lit, self.vout_v
        if facts != self._judged_for:
            self._judged_for = facts
            limits.check(self, self._strings.needed_v if lit else {})

    def _present_strings(self) -> analog.Strings:
        facts = self._changes, self._otp_trips, *self.ch_enabled
        if facts != self._strings_for:
            set_ma = analog.set_currents_ma(self, OTP_CURRENT_SHARE**self._otp_trips)
            self._strings_for, self._strings = facts, analog.Strings(self, set_ma)
        return self._strings

    def _regulate(self, lower_otp: bool) -> None:
        strings = self._present_strings()
        self.ch_delay_s = self._dimmer.delays_s(strings.enabled)
        rest_v = 0.0 if self.vout_shorted else resting_v(self.vin_v)
        switching = self._guard_output(rest_v)
        self._soft_start.run(switching, SOFT_START_NS)
        # Faults show only while current flows, and not before the boost has settled.
        watching = self._soft_start.done and self.dimming_duty > 0
        out_of_reach = max(strings.needed_v.values(), default=0.0) > self.ovp_v
        self._climb.run(watching and out_of_reach, self.ovp_ramp_s * SECOND)

        if switching:
            self._drive(strings)
            self._output_was_up |= self.vout_v >= SHORTED_SHARE * self.ovp_v
        else:
            self.switch_limit_ma = 0.0
            iin_ma = analog.QUIESCENT_MA if self._awake else self.standby_ma
            analog.go_dark(self, 0.0 if self._shut_down else rest_v, iin_ma)
        self._time_faults(strings.needed_v if watching else {}, lower_otp)

    def _drive(self, strings: analog.Strings) -> None:
        progress = self._soft_start.progress
        step = min(int(progress * SOFT_START_STEPS) + 1, SOFT_START_STEPS)
        self.switch_limit_ma = self.full_limit_ma * step / SOFT_START_STEPS
        wanted_v = strings.regulated_v(self._climb.progress)
        wanted_v -= (wanted_v - resting_v(self.vin_v)) * (1 - progress)
        strings.drive(strings.reachable_v(wanted_v))

    def _guard_output(self, rest_v: float) -> bool:
        """Case 11, "Master Fault Protection". Returns whether the boost may switch."""
        may_start = self._awake and not self._too_hot and not self._shut_down
        self._output_was_up &= may_start
        # The boost can't hold up an output that its own start-up current could not lift.
        held_down = may_start and rest_v < LX_START_V
        self._start_timeout.run(held_down, START_TIMEOUT_NS)
        if held_down and (self._output_was_up or self._start_timeout.done):
            self._shut_down = True
            self.report(OUTPUT_SHORTED, "VOUT is under 20% of OVP; cycle EN or VIN to restart")
        return may_start and not held_down

    def _time_faults(self, needed_v: dict[int, float], lower_otp: bool) -> None:
        starved = {n for n, volts in needed_v.items() if volts > self.vout_v + 1e-9}
        for n in CHANNELS:
            if n in starved:
                cause = "open" if lower_otp or self.vout_v >= self.ovp_v else ""
            else:
                # While VOUT is being pushed up for a starved string, the others only look shorted.
                looks_short = n in needed_v and self.ch_fb_v[n] > self.short_threshold_v
                cause = "shorted" if looks_short and not starved else ""
            self._causes[n] = cause
            self._timeouts[n].run(bool(cause), FAULT_CYCLES / self.dimming_hz * SECOND)

    def _disable_timed_out(self) -> None:
        for n, timeout in enumerate(self._timeouts):
            if timeout.done and self._awake:
                self.ch_enabled[n] = 0
                message = f"channel {n + 1} looked {self._causes[n]} for 6 PWM cycles"
                self.report(CHANNEL_DISABLED, message, about=str(n))
