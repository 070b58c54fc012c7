"""The LT3745-1's start-up, buck and temperature, over a whole chain (37451f, "Operation")."""

from collections.abc import Callable

import numpy as np

from chiprig.emulator.chips.lt3745.signals import (
    CURRENT_LIMIT,
    DROPOUT,
    EN_UVLO,
    MOST_JUNCTION_C,
    NOMINAL_CURRENT,
    PWMCK_TOO_FAST,
    THERMAL_SHUTDOWN,
    VCC_UVLO,
    VIN_UVLO,
    Lt3745Signals,
)
from chiprig.emulator.chips.lt3745.sinks import Sinks
from chiprig.emulator.sim.chain import Flags, Floats
from chiprig.emulator.sim.chip import State
from chiprig.emulator.sim.clock import SECOND
from chiprig.emulator.sim.findings import Rule
from chiprig.emulator.sim.thermal import Junction
from chiprig.emulator.sim.threshold import Threshold

SS_CURRENT_A, SS_END_V = 12e-6, 1.0
SS_STEPS = 4  # how often the trace and wires see the ramp
POWER_GOOD = 0.95  # of the programmed bus
FB_V = 1.210
DROPOUT_V, WORST_DROPOUT_V = 1.7, 2.1
SENSE_LIMIT_V = 44e-3
CATCH_DIODE_V = 0.5

ISET_V, ISET_GAIN = 1.205, 2500
NOMINAL_RANGE_MA = (10, 50)
MOST_PWMCK_HZ = 25e6

# Table 2, as the period against RT, which is close to a straight line. The first and last points
# are not the table's: they carry that line on, beyond any RT that is accepted.
RT_OHM = np.array([0, 46.4, 53.6, 60.4, 71.5, 84.5, 105, 133, 182, 280, 1e5]) * 1e3
PERIOD_S = 1 / (np.array([3500, 1000, 900, 800, 700, 600, 500, 400, 300, 200, 0.588]) * 1e3)

SHUTDOWN_PIN_V = 0.35  # EN/UVLO
VIN_QUIESCENT_MA = 0.4
VCC_SHUTDOWN_MA, VCC_IDLE_MA, VCC_LIT_MA = 0.25, 11, 16

THERMAL = Threshold(rising=165, falling=155)
PTAT_V_PER_K, ZERO_C_IN_K = 1.72e-3, 273.15
LEAST_DERATING = 0.1  # assumed

_OFF, _STARTING, _ON, _FAULT = range(len(State))


class Power:
    def __init__(self, chain: Lt3745Signals) -> None:
        def flags() -> Flags:
            return np.zeros(chain.count, bool)

        self.ready = flags()  # out of power-on reset
        self._chain = chain
        self._vcc_up, self._en_up, self._vin_up = flags(), flags(), flags()
        self._too_hot = flags()
        self._running = flags()
        self._started_ns = np.zeros(chain.count, np.int64)
        self._soft_start = chain.timer()
        self._drifting = False  # whether the outputs move between updates
        self._driven_ns = 0
        self._sinks = Sinks(chain)
        self._junction = Junction(chain, np)

    def update(self) -> None:
        chain = self._chain
        celsius = self._junction.celsius
        self._start_up(celsius)
        self._sinks.follow_counter()
        chain.fsw_hz = self._running / np.interp(chain.rt_ohm, RT_OHM, PERIOD_S)
        derating, sinks_w = self._drive(celsius)
        self._heat(celsius, derating, sinks_w)
        self._check_limits()

    def sample(self) -> None:
        self._chain.junction_c = celsius = self._junction.celsius
        if self._drifting and self._driven_ns != self._chain.clock.now:
            self._drive(celsius)

    @property
    def _programmed_v(self) -> Floats:
        return FB_V * (1 + self._chain.rfb_upper_ohm / self._chain.rfb_lower_ohm)

    @property
    def _nominal_ma(self) -> Floats:
        return ISET_V * ISET_GAIN * 1e3 / self._chain.riset_ohm

    @property
    def _ot_c(self) -> Floats:
        return ISET_V / PTAT_V_PER_K * self._chain.rtset_ohm / self._chain.riset_ohm - ZERO_C_IN_K

    def _start_up(self, celsius: Floats) -> None:
        """Follow UVLO, soft start and power-on reset."""
        chain = self._chain
        self._vcc_up = VCC_UVLO.next(self._vcc_up, chain.vcc_v)
        self._en_up = EN_UVLO.next(self._en_up, chain.en_uvlo_v)
        self._vin_up = VIN_UVLO.next(self._vin_up, chain.vin_v)
        powered = self._vcc_up & self._en_up & self._vin_up
        self._too_hot = powered & THERMAL.next(self._too_hot, celsius)
        running = powered & ~self._too_hot
        self._started_ns[running & ~self._running] = chain.clock.now
        self._running = running
        self.ready &= running

        if not self.ready.all():
            for register in (chain.enabled, chain.gs, chain.dc):
                register[~self.ready] = 0
            left_ns, span_ns = self._soft_start_left_ns()
            if left_ns.any():
                self._soft_start.start(np.minimum(left_ns, span_ns / SS_STEPS)[left_ns > 0].min())
            self.ready |= (left_ns == 0) & (self._top_v() >= POWER_GOOD * self._programmed_v)
        chain.state = np.where(self.ready, _ON, np.where(running, _STARTING, _OFF))
        chain.state[self._too_hot] = _FAULT

    def _soft_start_left_ns(self) -> tuple[Floats, Floats]:
        """What is left of each soft start, if anything, and how long the whole of it is."""
        span_ns = np.rint(self._chain.css_f * (SS_END_V / SS_CURRENT_A * SECOND))
        left_ns = np.maximum(span_ns - (self._chain.clock.now - self._started_ns), 0)
        return left_ns * (self._running & ~self.ready), span_ns

    def _top_v(self) -> Floats:
        """How high each bus can be."""
        supplied_v = np.maximum(self._chain.vin_v - DROPOUT_V, 0) * self._running
        top_v: Floats = np.minimum(self._programmed_v, supplied_v)
        if not self.ready.all():
            left_ns, span_ns = self._soft_start_left_ns()
            top_v *= 1 - left_ns / span_ns
        return top_v

    def _drive(self, celsius: Floats) -> tuple[Floats, Floats]:
        """Set the outputs for this instant. Returns the derating, and the power in the sinks."""
        chain, top_v, ot_c = self._chain, self._top_v(), self._ot_c
        chain.ot = self.ready & (celsius > ot_c)
        derating = np.clip(1 - (celsius - ot_c) / chain.derating_c, LEAST_DERATING, 1)
        nominal_ma = self._nominal_ma * derating
        cycle = self._sinks.drive(self.ready, nominal_ma, self._most_ma(top_v), top_v)
        chain.led_bus_v, chain.vout_v, chain.vout_min_v, chain.vout_max_v, delivered_w = cycle
        self._account_power(delivered_w)
        self._drifting = self._soft_start.running or bool(chain.ot.any())
        self._driven_ns = chain.clock.now
        return derating, delivered_w - self._sinks.led_w

    def _most_ma(self, top_v: Floats) -> Floats:
        """The buck's output at its current limit: IL(MAX) − ΔIL / 2."""
        chain = self._chain
        duty = (top_v + CATCH_DIODE_V) / (chain.vin_v + CATCH_DIODE_V)
        ripple_a = duty * (chain.vin_v - top_v) / (np.maximum(chain.fsw_hz, 1) * chain.inductor_h)
        limit_a = SENSE_LIMIT_V / chain.rs_ohm
        # With more ripple than that, the inductor runs dry in each cycle.
        dry_a = limit_a * limit_a / (2 * np.maximum(ripple_a, limit_a))
        return np.where(ripple_a < limit_a, limit_a - ripple_a / 2, dry_a) * 1e3

    def _account_power(self, delivered_w: Floats) -> None:
        """The equation in "Calculating Power Dissipation", and what the supplies give."""
        chain, led_w = self._chain, self._sinks.led_w
        awake = chain.en_uvlo_v > SHUTDOWN_PIN_V
        own_a = awake * (VIN_QUIESCENT_MA / 1e3) + chain.fsw_hz * chain.qg_coulomb
        vcc_ma = np.where(led_w > 0, VCC_LIT_MA, np.where(awake, VCC_IDLE_MA, VCC_SHUTDOWN_MA))
        vcc_w = chain.vcc_v * vcc_ma / 1e3
        chain.dissipation_w = chain.vin_v * own_a + vcc_w + delivered_w - led_w

        # The buck draws its output current for the duty cycle, (VOUT + VD) / (VIN + VD).
        load_a = np.einsum("ij->i", chain.led_ma) / 1e3
        iin_a = own_a + (delivered_w + CATCH_DIODE_V * load_a) / (chain.vin_v + CATCH_DIODE_V)
        chain.iin_ma = iin_a * 1e3
        chain.efficiency = led_w / np.maximum(chain.vin_v * iin_a + vcc_w, 1e-12)

    def _heat(self, celsius: Floats, derating: Floats, sinks_w: Floats) -> None:
        # Derating feeds temperature back into power. That loop is linear, so it is the same
        # exponential with its distance and its time constant both divided by 1 + the loop gain.
        chain, ot_c = self._chain, self._ot_c
        feedback = (derating < 1) & (derating > LEAST_DERATING)
        gain = feedback * chain.theta_ja_c_per_w * np.abs(sinks_w) / (derating * chain.derating_c)
        open_loop_c = chain.ambient_c + chain.theta_ja_c_per_w * chain.dissipation_w
        self._junction.head_for(
            celsius + (open_loop_c - celsius) / (1 + gain),
            chain.thermal_tau_s / (1 + gain),
            (*THERMAL, MOST_JUNCTION_C, ot_c, ot_c + chain.derating_c * (1 - LEAST_DERATING)),
        )

    def _check_limits(self) -> None:
        nominal_ma, programmed_v = self._nominal_ma, self._programmed_v
        chain, (least_ma, most_ma) = self._chain, NOMINAL_RANGE_MA
        self._watch(
            NOMINAL_CURRENT,
            (nominal_ma < least_ma) | (nominal_ma > most_ma),
            lambda n: f"RISET sets {nominal_ma[n]:.2f} mA; it must set 10 to 50 mA",
        )
        self._watch(
            PWMCK_TOO_FAST,
            chain.pwmck_hz > MOST_PWMCK_HZ,
            lambda n: f"PWMCK is {chain.pwmck_hz[n] / 1e6:g} MHz; the most is 25 MHz",
        )
        self._watch(
            DROPOUT,
            self._running & (chain.vin_v < programmed_v + WORST_DROPOUT_V),
            lambda n: (
                f"a {programmed_v[n]:.2f} V bus needs 2.1 V more than that on VIN, "
                f"which is {chain.vin_v[n]:g} V"
            ),
        )
        self._watch(CURRENT_LIMIT, self._sinks.limited, lambda n: "the buck is at its limit")
        self._watch(THERMAL_SHUTDOWN, self._too_hot, lambda n: "the die reached 165 °C")

    def _watch(self, rule: Rule, broken: Flags, message: Callable[[int], str]) -> None:
        def first() -> str:
            chip = int(broken.argmax())
            return f"chip {chip}: {message(chip)}"

        self._chain.watch(rule, bool(broken.any()), first, graced=rule is DROPOUT)
