"""As test_waves.py in the folder above. A sleeping Pico's PWM also coasts past its own edges."""

import pytest

from chiprig.emulator.views.timeline.export import export
from chiprig.protocols.remote.log import TraceFormat

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]

PINS = 'gp2 = "panel.pwm"', 'gp3 = { input = "panel.vin_v", low = 0, high = 12 }'


@pytest.mark.parametrize("seed", [1, 2, 4, 8])
@pytest.mark.parametrize("second", ["false", '"pmic.vflk"'])
def test_a_run_is_the_same_with_neither_short_cut(
    said, wired, observed, waves, stop_holding, take_out, seed, second
):
    def run():
        rig = wired(*PINS, f"gp6 = {second}")
        printed = said(rig, "pwm_at_random", seed, ms=100)
        ticks = b"".join(export(rig.internals, TraceFormat.VCD)).split(b"\n#")
        return printed, observed(rig), [sorted(tick.split()) for tick in ticks]

    printed, *seen = run()
    assert sum(wave.count for wave in waves) > 200 and len(set(printed)) > 5
    stop_holding()
    take_out("pico/pwm.mjs", "Pwm", "coast")
    assert run() == ([0, *printed], *seen) and not waves
