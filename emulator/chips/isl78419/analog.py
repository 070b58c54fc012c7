"""The ISL78419's supplies, in the order of its "Start-up Sequence" (FN8292.3)."""

from chiprig.emulator.chips.isl78419.modulator import Modulator
from chiprig.emulator.chips.isl78419.signals import (
    CURRENT_LIMIT,
    OVERVOLTAGE,
    RSET_CURRENT,
    SHEET,
    THERMAL_SHUTDOWN,
    UVLO,
    Isl78419Signals,
)
from chiprig.emulator.sim.chip import OPERATING_RANGE, State
from chiprig.emulator.sim.clock import SECOND, US
from chiprig.emulator.sim.converter import Boost, highest_v, resting_v
from chiprig.emulator.sim.ramp import Ramp
from chiprig.emulator.sim.thermal import Junction
from chiprig.emulator.sim.threshold import Threshold

RECALL_NS = 120 * US  # reading the stored settings
REFERENCE_V = 0.8  # VFB and VADJ
LOCKED_OUT_MA, QUIESCENT_MA = 0.39, 0.7  # IS_DIS, IS

LDO_SOFT_START_NS = 450 * US
LDO_DROPOUT_OHM = 0.225 / 0.350  # VDO
LDO_LIMIT_MA = 425
LDO_REGULATING = 0.9  # assumed: the share of its set voltage at which the boost may start

SS_CURRENT_A, SS_END_V = 5.5e-6, 0.8
SWITCH_LIMIT_A, SWITCH_OHM = 1.5, 0.18
SWITCH_TRANSITION_S = 15e-9  # fitted to the table's 91% at 100 mA and 1.2 MHz
FREQUENCY_HZ = (600e3, 1.2e6)  # by the FREQ pin
OVP_V = 15.5
GPM_LO_MARGIN_V = 2

MONITOR = Threshold(rising=1.280, falling=1.222)
RESET_DELAY_OHM = 121.7e3  # Equation 8

SETTING_MAX = 255
RSET_ATTENUATION = 20
RSET_LIMIT_A = 100e-6
VCOM_SOURCE_MA, VCOM_SINK_MA = 225, 200  # ISC
VCOM_SOURCE_OHM, VCOM_SINK_OHM = 1.27 / 0.075, 1.0 / 0.075  # VOH and VOL at 75 mA

SHUTDOWN_C = 153


class Supplies:
    def __init__(self, chip: Isl78419Signals) -> None:
        self.powered = False
        self._chip = chip
        self._recall = Ramp(chip)
        self._ldo = Ramp(chip, steps=8)
        self._soft_start = Ramp(chip, steps=16)
        self._discharge = Ramp(chip, steps=16)
        self._reset_delay = Ramp(chip)
        self._modulator = Modulator(chip)
        self._junction = Junction(chip)
        self._vdiv_high = False
        self._too_hot = False
        self._vlogic_v = 0.0  # where the LDO settles
        self._boosted_v = 0.0  # where the boost settles
        self._stopped_v = 0.0  # where it was when it last stopped

    @property
    def awake(self) -> bool:
        return self._recall.done

    def follow_supply(self) -> None:
        self.powered = UVLO.next(self.powered, self._chip.vin_v)
        self._recall.run(self.powered, RECALL_NS)

    def update(self) -> None:
        chip = self._chip
        overtemperature = Threshold(SHUTDOWN_C, SHUTDOWN_C - chip.thermal_hysteresis_c)
        self._too_hot = self.powered and overtemperature.next(self._too_hot, self._junction.celsius)
        chip.watch(THERMAL_SHUTDOWN, self._too_hot, lambda: "the die reached 153 °C")
        enabled = self.powered and bool(chip.en) and not self._too_hot

        self._monitor_supply()
        regulating = self._run_ldo()
        self._run_boost(enabled and (regulating or self._soft_start.started))
        self._sample_rails()
        self._modulator.update(self.powered, enabled)
        self._check_limits()
        self._account_power()
        target_c = chip.ambient_c + chip.theta_ja_c_per_w * chip.dissipation_w
        self._junction.head_for(target_c, chip.thermal_tau_s, overtemperature)

        if self._too_hot or (self._soft_start.done and self._boosted_v >= OVP_V):
            chip.state = State.FAULT
        elif not enabled:
            chip.state = State.OFF
        else:
            chip.state = State.ON if self._soft_start.done else State.STARTING

    def sample(self) -> None:
        self._sample_rails()
        if self._ldo.moving or self._soft_start.moving:
            self._account_power()
        self._chip.vghm_v = self._modulator.vghm_v
        self._chip.junction_c = self._junction.celsius

    def _sample_rails(self) -> None:
        chip, pumped_v = self._chip, self._pumped_v
        chip.vlogic_v = self._vlogic_v * self._ldo.progress
        chip.avdd_v = max(pumped_v, resting_v(chip.vin_v))
        chip.vgh_v = chip.von_ratio * pumped_v
        chip.voff_v = chip.voff_ratio * pumped_v + 0.0  # never -0.0
        chip.vcom_v = self._vcom_v() if self._soft_start.started else 0.0

    # ---- Supply monitor

    def _monitor_supply(self) -> None:
        chip = self._chip
        vdiv_v = chip.vin_v * chip.rdiv_lower_ohm / (chip.rdiv_upper_ohm + chip.rdiv_lower_ohm)
        self._vdiv_high = self.powered and MONITOR.next(self._vdiv_high, vdiv_v)
        self._reset_delay.run(self._vdiv_high, RESET_DELAY_OHM * chip.cd2_f * SECOND)
        chip.reset = int(self._reset_delay.done)

    # ---- LDO

    @property
    def _vlogic_set_v(self) -> float:
        return REFERENCE_V * (1 + self._chip.radj_upper_ohm / self._chip.radj_lower_ohm)

    def _run_ldo(self) -> bool:
        """Whether VLOGIC is in regulation."""
        chip, set_v = self._chip, self._vlogic_set_v
        self._ldo.run(self.awake and not self._too_hot, LDO_SOFT_START_NS)
        load_s = chip.vlogic_load_ma / 1e3 / set_v
        self._vlogic_v = min(set_v, chip.vin_v / (1 + LDO_DROPOUT_OHM * load_s))
        limited = self._vlogic_v * load_s * 1e3 > LDO_LIMIT_MA + 1e-9
        if limited:
            self._vlogic_v = LDO_LIMIT_MA / 1e3 / load_s
        self._watch_limit("VLOGIC", limited and self._ldo.done)
        return self._ldo.done and self._vlogic_v >= LDO_REGULATING * set_v

    # ---- Boost

    @property
    def _avdd_set_v(self) -> float:
        """Equation 2."""
        return REFERENCE_V * (1 + self._chip.rfb_upper_ohm / self._chip.rfb_lower_ohm)

    @property
    def _boost(self) -> Boost:
        chip = self._chip
        frequency_hz = FREQUENCY_HZ[chip.freq]
        return Boost(chip.vin_v, chip.inductor_h, frequency_hz, SWITCH_OHM, SWITCH_TRANSITION_S)

    @property
    def _pumped_v(self) -> float:
        """What switching has put on AVDD. It is all that the charge pumps have to work with."""
        left_v = self._stopped_v * (1 - self._discharge.progress)
        return max(self._boosted_v * self._soft_start.progress, left_v)

    def _boost_load_a(self, avdd_v: float) -> float:
        chip = self._chip
        pumps_ma = chip.vgh_load_ma * chip.von_ratio - chip.voff_load_ma * chip.voff_ratio
        vcom_ma = min(max(chip.vcom_load_ma, 0.0), VCOM_SOURCE_MA)
        return ((chip.avdd_load_ma + pumps_ma) * avdd_v / self._avdd_set_v + vcom_ma) / 1e3

    def _run_boost(self, running: bool) -> None:
        chip = self._chip
        if self._soft_start.started and not running:
            self._stopped_v = self._pumped_v
            self._discharge.run(False, 0)
            self._discharge.run(True, chip.discharge_s * SECOND)
        chip.soft_start_s = chip.css_f * SS_END_V / SS_CURRENT_A
        self._soft_start.run(running, chip.soft_start_s * SECOND)
        wanted_v = min(self._avdd_set_v, OVP_V)
        if running:
            boost = self._boost
            self._boosted_v = highest_v(
                lambda v: boost.most_a(v, SWITCH_LIMIT_A) >= self._boost_load_a(v),  # Equation 3
                min(resting_v(chip.vin_v), wanted_v),
                wanted_v,
            )
        self._watch_limit("AVDD", self._soft_start.done and self._boosted_v < wanted_v)

    # ---- VCOM

    def _vcom_v(self) -> float:
        chip = self._chip
        avdd_v, load_ma = chip.avdd_v, chip.vcom_load_ma
        divided_v = chip.rl_ohm * avdd_v / (chip.ru_ohm + chip.rl_ohm)
        sunk = (
            (SETTING_MAX - chip.wr) / SETTING_MAX * chip.ru_ohm / (RSET_ATTENUATION * chip.rset_ohm)
        )
        volts = max(divided_v * (1 - sunk), 0.0)  # Equation 11
        if load_ma > 0:
            volts = min(volts, avdd_v - VCOM_SOURCE_OHM * min(load_ma, VCOM_SOURCE_MA) / 1e3)
            volts *= min(VCOM_SOURCE_MA / load_ma, 1.0)
        elif load_ma < 0:
            volts = max(volts, VCOM_SINK_OHM * min(-load_ma, VCOM_SINK_MA) / 1e3)
            volts = avdd_v - (avdd_v - volts) * min(VCOM_SINK_MA / -load_ma, 1.0)
        return min(max(volts, 0.0), avdd_v)

    # ---- Limits and heat

    def _watch_limit(self, rail: str, limited: bool) -> None:
        self._chip.watch(CURRENT_LIMIT, limited, lambda: f"{rail} is at its current limit", rail)

    def _check_limits(self) -> None:
        chip, up = self._chip, self._soft_start.done
        self._watch_limit("VCOM", up and not -VCOM_SINK_MA <= chip.vcom_load_ma <= VCOM_SOURCE_MA)
        chip.watch(
            OVERVOLTAGE,
            up and self._boosted_v >= OVP_V,
            lambda: f"the divider asks for {self._avdd_set_v:.1f} V, and AVDD stops at 15.5 V",
        )
        least_ohm = chip.avdd_v / (RSET_ATTENUATION * RSET_LIMIT_A)
        chip.watch(
            RSET_CURRENT,
            up and chip.rset_ohm < least_ohm - 1e-6,
            lambda: f"RSET is {chip.rset_ohm:.0f} Ω, and this AVDD needs {least_ohm:.0f} Ω or more",
        )
        chip.watch(
            OPERATING_RANGE,
            up and not GPM_LO_MARGIN_V <= chip.gpm_lo_v <= chip.vgh_v - GPM_LO_MARGIN_V,
            lambda: f"gpm_lo_v is {chip.gpm_lo_v:g} V; it must be 2 V above ground and under VGH",
            about="gpm_lo_v",
            source=f"{SHEET}, Electrical Specifications (VGPM_LO)",
            graced=True,
        )

    def _account_power(self) -> None:
        chip = self._chip
        quiescent_ma = QUIESCENT_MA if self.powered else LOCKED_OUT_MA * chip.vin_v / UVLO.rising
        ldo_ma = chip.vlogic_load_ma * chip.vlogic_v / self._vlogic_set_v
        heat_w = (quiescent_ma * chip.vin_v + ldo_ma * (chip.vin_v - chip.vlogic_v)) / 1e3
        if self._soft_start.started:
            load_a = self._boost_load_a(chip.avdd_v)
            input_w = self._boost.input_w(chip.avdd_v, load_a)
            boost_ma = input_w / chip.vin_v * 1e3
            chip.efficiency = chip.avdd_v * load_a * 1e3 / (chip.vin_v * (boost_ma + quiescent_ma))
            vcom_ma = min(max(chip.vcom_load_ma, -VCOM_SINK_MA), VCOM_SOURCE_MA)
            heat_w += self._boost.switch_loss_w(chip.avdd_v, load_a)
            heat_w += vcom_ma * ((chip.avdd_v if vcom_ma > 0 else 0.0) - chip.vcom_v) / 1e3
        else:
            boost_ma = chip.avdd_load_ma * resting_v(chip.vin_v) / self._avdd_set_v
            chip.efficiency = 0.0
        chip.iin_ma = quiescent_ma + ldo_ma + boost_ma
        chip.dissipation_w = heat_w
