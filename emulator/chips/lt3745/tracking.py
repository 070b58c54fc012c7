"""The LED bus over one grayscale cycle (37451f, "Adaptive-Tracking-Plus-Precharging").

Every channel turns on at count 0 and off at its GS. So, with the channels sorted by GS, a cycle
is sixteen segments, in each of which the bus is flat, and then a tail with all of them off.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chiprig.emulator.sim.spi.chain import Flags, Floats, Integers
from chiprig.protocols.chips.lt3745 import CHANNELS

COUNTS = 4096
PRECHARGE_COUNT = 3584

_SHORT_CHAIN = 32  # up to here numpy's calls cost more than their work
_CHANNEL_BITS = 4
_CHANNEL_NUMBERS = np.arange(CHANNELS, dtype=np.int32)


class Cycle(NamedTuple):
    at_turn_off_v: Floats  # by chip and channel
    average_v: Floats  # these by chip
    lowest_v: Floats
    highest_v: Floats
    delivered_w: Floats


def track(
    counts: Integers, needed_v: Floats, current_ma: Floats, top_v: Floats, precharge: Integers
) -> Cycle:
    """The bus, for channels that are on for `counts` and need `needed_v`, 0 if not active."""
    # From here on a row is a segment, so that each operation covers the whole chain. Arrays are
    # reused: on a long chain the time goes in cache misses.
    keys = np.sort(counts << _CHANNEL_BITS | _CHANNEL_NUMBERS, axis=1).T.copy()
    ends = (keys >> _CHANNEL_BITS).astype(np.int16)
    places = (keys & CHANNELS - 1).astype(np.intp)
    places += np.arange(0, counts.size, CHANNELS)
    lengths, tracked = _lengths(ends), _lengths(np.minimum(ends, precharge.astype(np.int16)))

    sag_v, load_ma = needed_v.take(places), current_ma.take(places)
    _gather_later(np.maximum, sag_v)  # a segment has the channels of all later ones too
    _gather_later(np.add, load_ma)
    # How far tracking takes the bus under the top: not at all when no channel is active.
    np.copyto(sag_v, top_v, where=(sag_v == 0) | (sag_v > top_v) | (tracked == 0))
    np.subtract(top_v, sag_v, out=sag_v)

    lowest_v = top_v - sag_v.max(axis=0)
    always_tracking = np.minimum(ends[-1], precharge) == COUNTS  # only while PWMCK is stopped
    saved = tracked * sag_v  # in volt-counts
    average_v = top_v - saved.sum(axis=0) / COUNTS
    delivered = np.einsum("ij,ij->j", lengths, load_ma) * top_v
    delivered -= np.einsum("ij,ij->j", saved, load_ma)

    last_v = np.subtract(top_v, sag_v, out=sag_v)
    np.copyto(last_v, top_v, where=tracked < lengths)  # precharge began within the segment
    last_v[0] *= ends[0] > 0
    _repeat_earlier(last_v, lengths == 0)  # channels with one GS turn off together
    at_turn_off_v = saved.reshape(-1)
    at_turn_off_v[places] = last_v

    return Cycle(
        at_turn_off_v.reshape(counts.shape),
        average_v,
        lowest_v,
        np.where(always_tracking, lowest_v, top_v),
        delivered / (COUNTS * 1e3),
    )


def _gather_later(combine: np.ufunc, rows: Floats) -> None:
    """Combine each row, in place, with all that come after it."""
    if rows.shape[1] <= _SHORT_CHAIN:
        combine.accumulate(rows[::-1], out=rows[::-1])
        return
    for row in reversed(range(CHANNELS - 1)):
        combine(rows[row], rows[row + 1], out=rows[row])


def _repeat_earlier(rows: Floats, where: Flags) -> None:
    """There, a row takes the value of the one before it."""
    chips = rows.shape[1]
    if chips <= _SHORT_CHAIN:
        rows[:] = rows[np.maximum.accumulate(_CHANNEL_NUMBERS[:, None] * ~where), np.arange(chips)]
        return
    for row in range(1, CHANNELS):
        np.putmask(rows[row], where[row], rows[row - 1])


def _lengths(ends: NDArray[np.int16]) -> NDArray[np.int16]:
    lengths = ends.copy()
    lengths[1:] -= ends[:-1]
    return lengths
