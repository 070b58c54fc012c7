"""A chain of LT3745-1s as one long shift register (37451f, "LVDS Serial Data Interface")."""

import numpy as np

from chiprig.emulator.chips.lt3745 import frames
from chiprig.emulator.chips.lt3745.analog import Power
from chiprig.emulator.chips.lt3745.limits import Limits
from chiprig.emulator.chips.lt3745.signals import (
    CLOCK_DURING_LDI,
    FRAME_DURING_POR,
    SCKI_TOO_FAST,
    SHORT_FRAME,
    SPI_MODE,
    TIMING,
    Lt3745Signals,
)
from chiprig.emulator.sim.chip import Slot
from chiprig.emulator.sim.spi.chain import LastResult, ShiftRegister
from chiprig.emulator.sim.timing import SpiTiming
from chiprig.protocols.chips.lt3745 import DC_FRAME, DC_SHIFT, ENABLE, FRAME_BITS

MOST_SCKI_HZ = 30e6
RISING_EDGE_MODES = (0, 3)


class Lt3745(Lt3745Signals):
    kind = "lt3745-1"
    title = "Linear LT3745-1: 16 LED channels and a buck, in a 194-bit daisy chain"
    modes = RISING_EDGE_MODES
    max_sck_hz = MOST_SCKI_HZ
    timing = SpiTiming(
        low_ns=16,
        high_ns=16,
        data_setup_ns=5,
        data_hold_ns=5,
        latch="ldi",
        latch_setup_ns=5,
        latch_high_ns=20,
        latch_hold_ns=15,
        source=TIMING,
    )

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self._power = Power(self)
        self._limits = Limits(self, self._power)
        self._length = FRAME_BITS * self.count
        # Nothing resets the shift register, so it starts undefined. A settled rig's power came
        # before time 0, and part of its start-up being over is that the register has been flushed.
        noise = np.frombuffer(self.random.randbytes(self._length // 8 + 1), np.uint8)
        bits = np.unpackbits(noise, count=self._length)
        self._register = ShiftRegister(bits if self.clock.now >= 0 else np.zeros_like(bits))
        self._listening = 0  # how many chips, from the host on, are out of power-on reset
        self._clocked = 0  # since the last latch
        self._sdi = np.zeros(1, np.uint8)
        self._ldi_was = self.ldi
        self._encode = LastResult(frames.encode_status)

    def shift(self, data: bytes, bits: int, mode: int, speed_hz: float) -> bytes:
        if not bits:
            return bytes(len(data))
        self._check_clocking(mode, speed_hz)
        sent = np.unpackbits(np.frombuffer(data, np.uint8), count=bits)
        # Assumed: on the wrong edge, each clock catches the bit before.
        seen = sent if mode in RISING_EDGE_MODES else np.concatenate((self._sdi, sent[:-1]))
        self._sdi = sent[-1:].copy()
        self._clocked += bits
        # A chip in reset passes on neither data nor clock.
        received = self._register.shift(seen, FRAME_BITS * self._listening)
        if self._listening < self.count:
            return bytes(len(data))
        return np.packbits(received).tobytes().ljust(len(data), b"\0")

    def next_bit_out(self) -> int:
        return self._register.next_out if self._listening == self.count else 0

    def next_bytes_out(self, most: int) -> bytes:
        if self._listening < self.count:
            return bytes(most)
        bits = self._register.peek(8 * most)
        return np.packbits(bits).tobytes()[: len(bits) // 8]

    def explain(self, data: bytes, bits: int) -> str:
        if bits < self._length:
            return ""
        tail = data[(bits - FRAME_BITS) // 8 : (bits + 7) // 8]
        end = len(tail) * 8 - -bits % 8
        nearest = np.unpackbits(np.frombuffer(tail, np.uint8))[end - FRAME_BITS : end]
        (slots,), (control,) = frames.decode(nearest)
        kind, levels = ("DC", slots >> DC_SHIFT) if control & DC_FRAME else ("GS", slots)
        words = " ".join(map(str, levels)) if levels.min() < levels.max() else f"all {levels[0]}"
        return f"chip 0: {kind} {words}, {'enabled' if control & ENABLE else 'disabled'}"

    def _check_clocking(self, mode: int, speed_hz: float) -> None:
        if self.ldi:
            self.report(CLOCK_DURING_LDI, "SCKI ran while LDI was high; take LDI low first")
        if speed_hz > MOST_SCKI_HZ:
            self.report(SCKI_TOO_FAST, f"SCKI is {speed_hz / 1e6:g} MHz; the most is 30 MHz")
        if mode not in RISING_EDGE_MODES:
            self.report(SPI_MODE, f"in SPI mode {mode} the data is a bit late; use mode 0 or 3")
        if self._listening < self.count:
            self.report(
                FRAME_DURING_POR,
                f"chip {self._listening} was in power-on reset, and dropped what was sent; "
                + self._power.why_in_reset(self._listening),
            )

    def input_set(self, name: str) -> bool:
        if name != "ldi":
            return True
        rose, self._ldi_was = self.ldi > self._ldi_was, self.ldi
        return rose and self._latch()

    def _latch(self) -> bool:
        """True if a register has changed. Most drivers send a picture many times over."""
        self.sample()
        before = self._registers()
        ready = self._power.ready
        if self._clocked < self._length and ready.all():
            self.report(
                SHORT_FRAME,
                f"LDI latched after {self._clocked} bits; "
                f"a chain of {self.count} takes {self._length}",
            )
        self._clocked = 0

        contents = self._register.contents()
        slots, control = frames.decode(contents)
        is_dc = control & DC_FRAME != 0
        np.copyto(self.gs, slots, where=(ready & ~is_dc)[:, None])
        if is_dc.any():
            np.copyto(self.dc, slots >> DC_SHIFT, where=(ready & is_dc)[:, None])
        np.copyto(self.enabled, control & ENABLE != 0, where=ready)

        # The status has the DC values just latched, and the flags as they were until now.
        status = self._encode(self.dc, self.led_flag, self.ot)
        if not ready.all():
            status = np.where(np.repeat(ready[::-1], FRAME_BITS), status, contents)
        self._register.load(status.copy())
        return self._registers() != before

    def _registers(self) -> list[bytes]:
        return [each.tobytes() for each in (self.enabled, self.dc, self.gs)]

    def update(self) -> None:
        self._power.update()
        self._limits.check()
        ready = self._power.ready
        self._listening = self.count if ready.all() else int(ready.argmin())

    def sample(self) -> None:
        self._power.sample()
