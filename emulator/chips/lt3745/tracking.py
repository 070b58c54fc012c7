"""The LED bus over one grayscale cycle (37451f, "Adaptive-Tracking-Plus-Precharging").

Every channel turns on at count 0 and off at its GS. So, with the channels sorted by GS, a cycle
is sixteen segments, in each of which the bus is flat, and then a tail with all of them off.
"""

from typing import NamedTuple

import numpy as np

from chiprig.emulator.sim.chain import Floats, Integers
from chiprig.protocols.lt3745 import CHANNELS

COUNTS = 4096
PRECHARGE_COUNT = 3584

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
    # Segments run down the rows from here on, so that each operation covers the whole chain.
    keys = np.sort(counts << _CHANNEL_BITS | _CHANNEL_NUMBERS, axis=1).T.copy()
    ends = keys >> _CHANNEL_BITS
    places = (keys & CHANNELS - 1) + np.arange(0, counts.size, CHANNELS)

    bus_v = np.maximum.accumulate(needed_v.ravel()[places][::-1])[::-1]
    bus_v = np.where(bus_v > 0, np.minimum(bus_v, top_v), top_v)
    load_ma = np.cumsum(current_ma.ravel()[places][::-1], axis=0)[::-1]

    lengths = np.diff(ends, axis=0, prepend=0)
    tracked = np.diff(np.minimum(ends, precharge), axis=0, prepend=0)
    saved = tracked * (top_v - bus_v)  # in volt-counts, against a bus that stays at the top
    delivered_w = ((lengths * top_v - saved) * load_ma).sum(axis=0) / (COUNTS * 1e3)

    tracked_v = np.where(tracked > 0, bus_v, top_v)
    always_tracking = tracked.sum(axis=0) == COUNTS  # only while PWMCK is stopped
    last_v = np.where(ends > precharge, top_v, bus_v)
    last_v[0, ends[0] == 0] = 0.0
    for segment in range(1, CHANNELS):  # channels with one GS turn off together
        np.copyto(last_v[segment], last_v[segment - 1], where=lengths[segment] == 0)
    at_turn_off_v = np.empty(counts.size)
    at_turn_off_v[places] = last_v

    lowest_v = tracked_v.min(axis=0)
    return Cycle(
        at_turn_off_v.reshape(counts.shape),
        top_v - saved.sum(axis=0) / COUNTS,
        lowest_v,
        np.where(always_tracking, lowest_v, top_v),
        delivered_w,
    )
