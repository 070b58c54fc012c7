"""As test_foresight.py in the folder above, for a controller that sends several bytes at once."""

import pytest

from chiprig.emulator.ports.mcu import port

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]


def test_a_frame_is_one_event_though_pwm_has_edges_within_it(said, wired):
    rig = wired('gp14 = "panel.pwm"')
    said(rig, "spi_beside_pwm")
    kinds = [getattr(event, "bits", None) or getattr(event, "path", None) for event in rig.events()]
    assert [kind for kind in kinds if isinstance(kind, int)] == [392]
    assert kinds[kinds.index(392) + 1 :][:5].count("panel.pwm") > 2


@pytest.mark.parametrize("piece", [1, 5, 12, 60])
def test_a_run_is_the_same_as_one_that_asks_for_every_byte(said, wired, monkeypatch, piece):
    rig, batches, foreseen = wired(), [], port._foreseen
    monkeypatch.setattr(port, "_foreseen", lambda *given: batches.append(foreseen(*given)))
    foreseeing = said(rig, "spi_in_pieces", piece, ms=20), rig.events()
    assert batches and len(set(foreseeing[0])) == 6
    monkeypatch.setattr(port, "_foresee", lambda *given: None)
    rig.reset()
    assert (said(rig, "spi_in_pieces", piece, ms=20), rig.events()) == foreseeing
