"""Each MCU's speed against real time, and what its bridge adds to the bare emulator's time.

These call the bridge's insides, so they measure the working tree alone.
"""

import json
import os
import subprocess
import time
from subprocess import DEVNULL

from harness import check, medians_of_several, milli, row
from trees import CACHE, ROOT

from chiprig.emulator import Rig
from chiprig.emulator.ports.mcu.bridge import run_firmware
from chiprig.emulator.ports.mcu.firmware import load_firmware
from chiprig.emulator.ports.mcu.port import port_of
from chiprig.emulator.rig.file import BUILT_IN

SOURCES = ROOT / "benchmarks/firmware"
SDK = "@xpack-3rd-party/raspberrypi-pico-sdk"
TURN_MS = 20  # of the firmware's loop


def build(*command):
    subprocess.run(command, check=True, stdout=DEVNULL)


def timed(work):
    """Seconds on the wall, and of the CPU: the emulator's, and the rig's in this process."""
    began, before = time.perf_counter(), sum(os.times()[:4])
    work()
    return time.perf_counter() - began, sum(os.times()[:4]) - before


def prepare():
    modules = CACHE / "node_modules"
    if not (modules / SDK).exists():
        options = ["--prefix", CACHE, "--no-save", "--no-package-lock", "--ignore-scripts"]
        build("npm", "install", *options, "avr8js@0.21.1", "rp2040js@1.4.3", f"{SDK}@2.3.0-5")
    os.environ.update(NODE_PATH=str(modules), PICO_SDK_PATH=str(modules / SDK))
    (CACHE / "rig.toml").write_text(f'{BUILT_IN.read_text()}[adapters.pico]\ngp15 = "panel.pwm"')


def compare(work, image, turns, level=None, instant=False):
    """Both times take in the start of Node. `level` is the firmware's last, if it has no loop."""
    firmware, for_ns = load_firmware(image), turns * TURN_MS * 10**6

    def bridged():
        rig = Rig.load(CACHE / "rig.toml")
        times = timed(lambda: run_firmware(firmware, port_of(rig), for_ns, stdout=DEVNULL))
        check((rig.now_ns, rig["backlight.ledacnt"]), (for_ns, level or (turns - 1) % 64))
        return times

    def bare():
        job = json.dumps(firmware.memories | {"for_ns": for_ns, "instant": instant})
        command = ["node", SOURCES / "bare.cjs", firmware.mcu]
        written = subprocess.check_output(command, input=job, text=True)
        check(int(written) >= (7 if level else 3 * turns), True)

    def speed(seconds):
        return f"{for_ns / 1e9 / seconds:.2f}× real time"

    (ours, theirs), (our_cpu, their_cpu) = medians_of_several(bridged, lambda: timed(bare))
    row(work, f"bare, {speed(theirs)}", [ours], speed, [ours / theirs])
    row("and its CPU time", f"bare, {milli(their_cpu)}", [our_cpu], milli, [our_cpu / their_cpu])


def uno(trees):
    prepare()
    make = ("make", "-C", ROOT / "examples/arduino", f"BUILD={CACHE / 'uno'}")
    for sketch in ([], *([f"SKETCH={each}"] for each in SOURCES.glob("*.ino"))):
        build(*make, *sketch)
    compare("Uno: the example", CACHE / "uno/four_chips.hex", turns=150, level=32)
    compare("Uno: a control loop", CACHE / "uno/loop.hex", turns=100)
    compare("Uno: the same, waiting on the timer", CACHE / "uno/restless.hex", turns=100)


def pico(trees):
    prepare()
    build("cmake", "-S", SOURCES, "-B", CACHE / "pico", "-DPICO_NO_PICOTOOL=1", "--log-level=ERROR")
    build("cmake", "--build", CACHE / "pico")
    compare("Pico: a control loop", CACHE / "pico/busy_wait_until.elf", turns=25)
    asleep = CACHE / "pico/sleep_until.elf"
    compare("Pico: the same, asleep between turns", asleep, turns=100)
    compare("Pico: asleep, with a new frame each turn", CACHE / "pico/fading.elf", turns=100)
    compare("Pico: asleep, with PWM at 20 kHz", CACHE / "pico/fast_pwm.elf", turns=100)
    compare("Pico: asleep, against transfers that take no time", asleep, turns=100, instant=True)


ALL = [uno, pico]
