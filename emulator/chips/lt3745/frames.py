"""A whole chain's frames at once, as arrays. The layout is `chiprig.protocols.lt3745`'s."""

import numpy as np

from chiprig.emulator.sim.chain import Bits, Flags, Integers
from chiprig.protocols.lt3745 import CHANNELS, CONTROL_BITS, FRAME_BITS

_SLOTS_END = FRAME_BITS - CONTROL_BITS


def decode(bits: Bits) -> tuple[Integers, Bits]:
    """Slots by chip and channel, and each chip's control bits, from bits in the order sent."""
    frames = bits.reshape(-1, FRAME_BITS)[::-1]
    # Three bytes hold two slots.
    triples = np.packbits(frames[:, :_SLOTS_END], axis=1).reshape(-1, 3).astype(np.int32)
    slots = np.empty((len(triples), 2), np.int32)
    slots[:, 0] = triples[:, 0] << 4 | triples[:, 1] >> 4
    slots[:, 1] = (triples[:, 1] & 0xF) << 8 | triples[:, 2]
    control: Bits = frames[:, -2] * np.uint8(2) + frames[:, -1]
    return slots.reshape(-1, CHANNELS)[:, ::-1], control


def encode(slots: Integers, last_bit: Flags) -> Bits:
    """The reverse of `decode`, for frames whose bit 1 is 0."""
    pairs = slots[::-1, ::-1].reshape(-1, 2)
    triples = np.empty((len(pairs), 3), np.uint8)
    triples[:, 0] = pairs[:, 0] >> 4
    triples[:, 1] = (pairs[:, 0] & 0xF) << 4 | pairs[:, 1] >> 8
    triples[:, 2] = pairs[:, 1] & 0xFF
    frames = np.zeros((len(slots), FRAME_BITS), np.uint8)
    frames[:, :_SLOTS_END] = np.unpackbits(triples).reshape(len(slots), _SLOTS_END)
    frames[:, -1] = last_bit[::-1]
    return frames.reshape(-1)
