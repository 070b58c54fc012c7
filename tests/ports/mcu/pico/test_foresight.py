"""As test_foresight.py in the folder above, for a controller that sends several bytes at once."""

import pytest

from chiprig.emulator.ports.mcu import port

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]


@pytest.mark.parametrize("piece", [1, 5, 12, 60])
def test_a_run_is_the_same_as_one_that_asks_for_every_byte(said, wired, monkeypatch, piece):
    rig, batches, foreseen = wired(), [], port._foreseen
    monkeypatch.setattr(port, "_foreseen", lambda *given: batches.append(foreseen(*given)))
    foreseeing = said(rig, "spi_in_pieces", piece, ms=20), rig.events()
    assert batches and len(set(foreseeing[0])) == 6
    monkeypatch.setattr(port, "_foresee", lambda *given: None)
    rig.reset()
    assert (said(rig, "spi_in_pieces", piece, ms=20), rig.events()) == foreseeing
