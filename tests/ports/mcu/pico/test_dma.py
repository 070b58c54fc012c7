"""The Pico's DMA. See probe/dma.c."""

import pytest

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]


def test_a_timer_paces_transfers_by_its_fraction(said, rig):
    assert said(rig, "dma_by_timer", 3) == [pytest.approx(100, abs=5)]


def test_a_timer_runs_whatever_is_done_to_its_channel_and_an_abort_clears_the_count(said, rig):
    assert said(rig, "dma_timer_runs_freely") == [100, pytest.approx(50, abs=2), 0]


def test_two_channels_share_one_transfer_in_each_cycle(said, rig):
    assert said(rig, "dma_shares_the_bus") == [pytest.approx(2000 / 125, abs=4), 0]


def test_one_channel_feeds_another_from_a_list(probe, rig):
    assert probe(rig, "dma_gathers")[0].split() == ["hichri"]


@pytest.mark.parametrize(
    ("place", "change", "why"),
    [(0, "0", "the ROM or the flash"), (1, "0", "the ROM or the flash"), (2, "5", "unaligned")],
)
def test_a_write_that_the_bus_cannot_make_is_a_warning(probe, rig, place, change, why):
    printed, ending = probe(rig, "dma_astray", place)
    (finding,) = ending.findings
    assert (printed.split(), finding.rule) == (
        [change],
        "firmware.misuse",
    ) and why in finding.message


def test_it_cannot_reach_the_gpios(probe, rig):
    assert "0xd0000014, which only a core can reach" in probe(rig, "dma_astray", 3)[1].failure
