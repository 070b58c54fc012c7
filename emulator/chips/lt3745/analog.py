"""The LT3745-1's start-up, buck and temperature, over a whole chain (37451f, "Operation")."""

from typing import NamedTuple

import numpy as np

from chiprig.emulator.chips.lt3745 import buck
from chiprig.emulator.chips.lt3745.signals import MOST_JUNCTION_C, Lt3745Signals
from chiprig.emulator.chips.lt3745.sinks import Sinks
from chiprig.emulator.sim.chip import State
from chiprig.emulator.sim.clock import SECOND
from chiprig.emulator.sim.spi.chain import Flags, Floats
from chiprig.emulator.sim.thermal import Junction
from chiprig.emulator.sim.threshold import Threshold

SS_END_V = 1.0
SS_STEPS = 4  # how often the trace and wires see the ramp
POWER_GOOD = 0.95  # of the programmed bus

SHUTDOWN_PIN_V = 0.35  # EN/UVLO
VCC_SHUTDOWN_MA, VCC_IDLE_MA, VCC_LIT_MA = 0.25, 11, 16

THERMAL = Threshold(rising=165, falling=155)
PTAT_V_PER_K, ZERO_C_IN_K = 1.72e-3, 273.15
LEAST_DERATING = 0.1  # assumed

_OFF, _STARTING, _ON, _FAULT = range(len(State))


class _Bias(NamedTuple):
    """What follows from the board and its start-up, whatever the frame."""

    top_v: Floats  # how high each bus can be
    most_ma: Floats  # and how much it can give
    nominal_ma: Floats
    ot_c: Floats
    own_a: Floats  # from VIN, for the chip itself and the MOSFET's gate
    dark_vcc_ma: Floats


class Power:
    def __init__(self, chain: Lt3745Signals) -> None:
        def flags() -> Flags:
            return np.zeros(chain.count, bool)

        self.ready = flags()  # out of power-on reset
        self.too_hot = flags()
        self.sinks = Sinks(chain)
        self._chain = chain
        self._vcc_up, self._en_up, self._vin_up = flags(), flags(), flags()
        self._running = flags()
        self._started_ns = np.zeros(chain.count, np.int64)
        self._soft_start = chain.timer()
        self._drifting = False  # whether the outputs move between updates
        self._driven_ns = 0
        self._junction = Junction(chain, np)
        self._started_after = -1  # how many changes to the board, if every chip has started
        self._bias: _Bias  # as of the last look at the start-up

    def update(self) -> None:
        chain = self._chain
        celsius = self._junction.celsius
        # Once all have started, only a change to the board or heat can stop one.
        if self._started_after != chain.changes or celsius.max() >= THERMAL.rising:
            self._start_up(celsius)
            chain.fsw_hz = self._running * buck.frequency_hz(chain)
            self._bias = self._present_bias()
            self._started_after = chain.changes if self.ready.all() else -1
        self.sinks.follow_counter()
        derating, sinks_w = self._drive(celsius, self._bias)
        self._heat(celsius, derating, sinks_w)

    def sample(self) -> None:
        chain = self._chain
        chain.junction_c = celsius = self._junction.celsius
        if self._drifting and self._driven_ns != chain.clock.now:
            started = self._started_after == chain.changes
            self._drive(celsius, self._bias if started else self._present_bias())

    @property
    def ot_c(self) -> Floats:
        return self._chain.tset_v / PTAT_V_PER_K - ZERO_C_IN_K

    def why_in_reset(self, chip: int) -> str:
        """What holds a chip in power-on reset, and how to end it."""
        chain = self._chain
        for name, up, volts, rising_v in (
            ("VCC", self._vcc_up, chain.vcc_v, chain.vcc_rising_v),
            ("VIN", self._vin_up, chain.vin_v, chain.vin_rising_v),
            ("EN/UVLO", self._en_up, chain.en_uvlo_v, chain.en_rising_v),
        ):
            if not up[chip]:
                return f"{name} is {volts[chip]:g} V, and has to reach {rising_v[chip]:.3g} V"
        if self.too_hot[chip]:
            return "it is in thermal shutdown, until it has cooled to 155 °C"
        least_v = POWER_GOOD * chain.programmed_v[chip] + chain.dropout_v[chip]
        if chain.vin_v[chip] < least_v:
            return f"its bus is never good from a VIN under {least_v:.2f} V"
        return "wait for its soft start to end"

    def _start_up(self, celsius: Floats) -> None:
        """Follow UVLO, soft start and power-on reset."""
        chain = self._chain
        vcc_uvlo = Threshold(chain.vcc_rising_v, chain.vcc_falling_v)
        en_uvlo = Threshold(chain.en_rising_v, chain.en_falling_v)
        vin_uvlo = Threshold(chain.vin_rising_v, chain.vin_falling_v)
        self._vcc_up = vcc_uvlo.next(self._vcc_up, chain.vcc_v)
        self._en_up = en_uvlo.next(self._en_up, chain.en_uvlo_v)
        self._vin_up = vin_uvlo.next(self._vin_up, chain.vin_v)
        powered = self._vcc_up & self._en_up & self._vin_up
        self.too_hot = powered & THERMAL.next(self.too_hot, celsius)
        running = powered & ~self.too_hot
        self._started_ns[running & ~self._running] = chain.clock.now
        self._running = running
        self.ready &= running

        if not self.ready.all():
            for register in (chain.enabled, chain.gs, chain.dc):
                register[~self.ready] = 0
            left_ns, span_ns = self._soft_start_left_ns()
            if left_ns.any():
                self._soft_start.start(np.minimum(left_ns, span_ns / SS_STEPS)[left_ns > 0].min())
            self.ready |= (left_ns == 0) & (self._top_v() >= POWER_GOOD * chain.programmed_v)
        chain.state = np.where(self.ready, _ON, np.where(running, _STARTING, _OFF))
        chain.state[self.too_hot] = _FAULT

    def _soft_start_left_ns(self) -> tuple[Floats, Floats]:
        """What is left of each soft start, if anything, and how long the whole of it is."""
        chain = self._chain
        span_ns = np.rint(chain.css_f * SS_END_V / (chain.ss_current_ma / 1e3) * SECOND)
        left_ns = np.maximum(span_ns - (chain.clock.now - self._started_ns), 0)
        return left_ns * (self._running & ~self.ready), span_ns

    def _top_v(self) -> Floats:
        """How high each bus can be."""
        top_v: Floats = buck.top_v(self._chain) * self._running
        if not self.ready.all():
            left_ns, span_ns = self._soft_start_left_ns()
            top_v *= 1 - left_ns / span_ns
        return top_v

    def _present_bias(self) -> _Bias:
        chain, top_v = self._chain, self._top_v()
        awake = chain.en_uvlo_v > SHUTDOWN_PIN_V
        own_ma = np.where(awake, chain.quiescent_ma, chain.standby_ma)
        return _Bias(
            top_v,
            buck.most_ma(chain, top_v, np.maximum(chain.fsw_hz, 1)),
            chain.nominal_ma,
            self.ot_c,
            own_ma / 1e3 + chain.fsw_hz * chain.qg_coulomb,
            np.where(awake, VCC_IDLE_MA, VCC_SHUTDOWN_MA),
        )

    def _drive(self, celsius: Floats, bias: _Bias) -> tuple[Floats, Floats]:
        """Set the outputs for this instant. Returns the derating, and the power in the sinks."""
        chain, ot_c = self._chain, bias.ot_c
        chain.ot = self.ready & (celsius > ot_c)
        derating = (1 - (celsius - ot_c) / chain.derating_c).clip(LEAST_DERATING, 1)
        cycle = self.sinks.drive(self.ready, bias.nominal_ma * derating, bias.most_ma, bias.top_v)
        chain.led_bus_v, chain.vout_v, chain.vout_min_v, chain.vout_max_v, delivered_w = cycle
        self._account_power(delivered_w, bias)
        self._drifting = self._soft_start.running or bool(chain.ot.any())
        self._driven_ns = chain.clock.now
        return derating, delivered_w - self.sinks.led_w

    def _account_power(self, delivered_w: Floats, bias: _Bias) -> None:
        """The equation in "Calculating Power Dissipation", and what the supplies give."""
        chain, led_w, own_a = self._chain, self.sinks.led_w, bias.own_a
        vcc_w = chain.vcc_v * np.where(led_w > 0, VCC_LIT_MA, bias.dark_vcc_ma) / 1e3
        chain.dissipation_w = chain.vin_v * own_a + vcc_w + delivered_w - led_w

        # The buck draws its output current for the duty cycle, (VOUT + VD) / (VIN + VD).
        load_a = np.einsum("ij->i", chain.led_ma) / 1e3
        iin_a = own_a + (delivered_w + buck.CATCH_DIODE_V * load_a) / (
            chain.vin_v + buck.CATCH_DIODE_V
        )
        chain.iin_ma = iin_a * 1e3
        chain.efficiency = led_w / np.maximum(chain.vin_v * iin_a + vcc_w, 1e-12)

    def _heat(self, celsius: Floats, derating: Floats, sinks_w: Floats) -> None:
        # Derating feeds temperature back into power. That loop is linear, so it is the same
        # exponential with its distance and its time constant both divided by 1 + the loop gain.
        chain, ot_c = self._chain, self._bias.ot_c
        feedback = (derating < 1) & (derating > LEAST_DERATING)
        gain = feedback * chain.theta_ja_c_per_w * np.abs(sinks_w) / (derating * chain.derating_c)
        open_loop_c = chain.ambient_c + chain.theta_ja_c_per_w * chain.dissipation_w
        self._junction.head_for(
            celsius + (open_loop_c - celsius) / (1 + gain),
            chain.thermal_tau_s / (1 + gain),
            (*THERMAL, MOST_JUNCTION_C, ot_c, ot_c + chain.derating_c * (1 - LEAST_DERATING)),
        )
