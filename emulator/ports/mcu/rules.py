"""What firmware can do wrong within its own MCU, so that no chip on the rig gets to see it."""

from chiprig.emulator.sim.findings import Rule
from chiprig.protocols.finding import Severity

MISUSE = Rule(
    "firmware.misuse",
    Severity.WARNING,
    "Firmware used a peripheral of its MCU in a way that cannot work, as while it was off or busy.",
    "the MCU's datasheet",
)
UNWIRED = Rule(
    "firmware.unwired",
    Severity.WARNING,
    "An MCU's I²C, SPI or UART sent something that its pins take nowhere.",
    "the rig file",
)
RULES = MISUSE, UNWIRED
