"""The ISL97675's signals and rules (Intersil FN7630.1)."""

from enum import StrEnum
from typing import Any

from chiprig.emulator.sim.chip import Chip, ambient, junction
from chiprig.emulator.sim.findings import ERROR, NOTE, Rule
from chiprig.emulator.sim.signals import choice, integer, number, output, pin
from chiprig.emulator.sim.thermal import thermal_hysteresis, thermal_tau, theta_ja
from chiprig.emulator.sim.threshold import Threshold

SHEET = "ISL97675 FN7630.1"
RATINGS = f"{SHEET}, Absolute Maximum Ratings and Electrical Specifications"

CHANNELS = range(4)
MOST_JUNCTION_C = 125
UVLO = Threshold(rising=3.1 + 0.32, falling=3.1)  # "Undervoltage Lockout" has 3.1 V on the way down

PWM_FREQUENCY = Rule(
    "isl97675.pwm-frequency",
    ERROR,
    "The PWM input is outside 100 Hz to 30 kHz.",
    f"{SHEET}, Electrical Specifications (FPWMI)",
)
SHORT_PULSE = Rule(
    "isl97675.short-pulse",
    ERROR,
    "In direct mode, a PWM pulse is under 350 ns.",
    f"{SHEET}, Direct PWM Dimming",
)
OVP_WINDOW = Rule(
    "isl97675.ovp-window",
    ERROR,
    "The strings need a VOUT outside 64% to 100% of OVP.",
    f"{SHEET}, Equation 2",
)
CHANNEL_CURRENT = Rule(
    "isl97675.channel-current",
    ERROR,
    "RISET sets more than 40 mA a channel.",
    f"{SHEET}, High Current Applications",
)
CHANNEL_DISABLED = Rule(
    "isl97675.channel-disabled",
    NOTE,
    "A channel timed out as open or shorted, and was turned off.",
    f"{SHEET}, Table 3",
)
THERMAL_SHUTDOWN = Rule(
    "isl97675.thermal-shutdown",
    NOTE,
    "The die reached 150 °C. The channels come back at 76% of their current.",
    f"{SHEET}, Table 3",
)
OUTPUT_SHORTED = Rule(
    "isl97675.output-shorted",
    NOTE,
    "VOUT is shorted, and the chip has shut down until it is restarted.",
    f"{SHEET}, Master Fault Protection",
)


class StringFault(StrEnum):
    NONE = "none"
    OPEN = "open"
    ZENER = "zener"


def _each(suffix: str) -> list[str]:
    return [f"ch{channel + 1}_{suffix}" for channel in CHANNELS]


def _resistor(ohms: float, meaning: str) -> Any:
    return number(ohms, meaning, low=100, high=1e8, component=True)


class Isl97675Signals(Chip):
    rules = (
        PWM_FREQUENCY,
        SHORT_PULSE,
        OVP_WINDOW,
        CHANNEL_CURRENT,
        CHANNEL_DISABLED,
        THERMAL_SHUTDOWN,
        OUTPUT_SHORTED,
    )

    en: int = pin(1, "EN pin", high_v=1.8)
    pwm: int = pin(0, "PWM pin; its edges set pwm_duty and pwm_hz")
    pwm_duty: float = number(0, "The PWM input's duty", low=0, high=1)
    pwm_hz: float = number(1e3, "The PWM input's frequency", low=1e-3, high=1e9)
    vin_v: float = number(
        12,
        "Supply voltage",
        low=0,
        high=100,
        operating=(4.5, 26),
        absolute=(0, 28),
        off_below=UVLO.falling,
        source=RATINGS,
    )
    fsw_v: float = number(
        0,
        "FSW/PhaseShift pin, against a 4.8 V VDDIO",
        low=0,
        high=30,
        absolute=(0, 5.5),
        source=RATINGS,
    )
    ambient_c: float = ambient((-40, 85), f"{SHEET}, Operating Conditions")
    vout_shorted: int = pin(0, "1 shorts VOUT to ground")
    ch_fault: list[StringFault] = choice(
        StringFault.NONE,
        "One LED is open, or open with a zener across it",
        of=StringFault,
        each=_each("fault"),
    )
    ch_shorted_leds: list[int] = integer(
        0, "How many LEDs are shorted", low=0, high=50, each=_each("shorted_leds")
    )
    ch_leds: list[int] = integer(10, "LEDs in the string", low=1, high=50, each=_each("leds"))

    ch_vf_v: list[float] = number(
        3.2,
        "Each LED's forward voltage at 20 mA",
        low=0.5,
        high=10,
        each=_each("vf_v"),
        component=True,
    )
    zener_v: float = number(
        6.2, "The zener across an open LED", low=0.5, high=60, component=True, assumed=True
    )
    riset_ohm: float = _resistor(19.6e3, "RISET: the peak current")
    rovp_upper_ohm: float = _resistor(1e6, "VOUT to OVP")
    rovp_lower_ohm: float = _resistor(30e3, "OVP to ground")
    rfpwm_ohm: float | str = number(
        333e3,
        "RFPWM: the dimming frequency; floating is direct mode",
        low=100,
        high=1e8,
        words=["floating"],
        component=True,
        operating=(2.22e3, 1.5e6),  # 30 kHz, and the table's slowest
        source=f"{SHEET}, PWM Dimming Frequency Adjustment",
    )
    inductor_h: float = number(10e-6, "The boost's inductor", low=1e-7, high=1e-3, component=True)
    short_threshold_v: float = number(
        4, "An FB pin above this is a short", low=1, high=50, component=True
    )
    ovp_ramp_s: float = number(
        5e-3,
        "VOUT's climb to OVP for an open string",
        low=1e-6,
        high=1,
        component=True,
        assumed=True,
    )
    thermal_hysteresis_c: float = thermal_hysteresis(20)
    theta_ja_c_per_w: float = theta_ja(39)
    thermal_tau_s: float = thermal_tau(2)

    ch_ma: list[float] = output("Average current", each=_each("ma"), full_scale=30)
    ch_peak_ma: list[float] = output("Current while on", each=_each("peak_ma"))
    ch_delay_s: list[float] = output("Phase delay after the first channel", each=_each("delay_s"))
    ch_fb_v: list[float] = output("The FB pin while the channel is on", each=_each("fb_v"))
    ch_enabled: list[int] = output("0 once a fault has timed out", of=bool, each=_each("enabled"))
    vout_v: float = output(
        "The boost's output", operating=(0, 45), absolute=(0, 46), source=RATINGS
    )
    junction_c: float = junction(MOST_JUNCTION_C, f"{SHEET}, Thermal Information")
    ovp_v: float = output("The overvoltage limit")
    switch_limit_ma: float = output("The boost's current limit, which soft start steps up")
    fsw_hz: float = output("The boost's switching frequency")
    dimming_hz: float = output("The frequency at which the channels are switched")
    dimming_duty: float = output("The duty at which the channels are switched")
    iin_ma: float = output("Current from VIN")
    efficiency: float = output("Power in the LEDs over power from VIN")
    dissipation_w: float = output("Heat in the chip")
