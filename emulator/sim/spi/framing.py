"""Serial data that never takes effect, on a chip whose latch pin is declared with `latches_bits`.

A correct driver may clock more than it latches: zeros to read a status, a pattern to measure the
chain, a frame twice over to read it back. None of those is a finding.
"""

from collections.abc import Iterator

from chiprig.emulator.sim.chip import Chip
from chiprig.emulator.sim.enables import Enables
from chiprig.emulator.sim.findings import WARNING, Rule, at_the_end
from chiprig.emulator.sim.signals import Role, Signal
from chiprig.protocols.finding import Finding

NEVER_LATCHED = Rule(
    "spi.never-latched", WARNING, "Whole frames were shifted in, and the latch pin has never risen."
)
TOO_MANY_FRAMES = Rule(
    "spi.too-many-frames", WARNING, "A latch followed more frames than the chain has chips."
)
PADDED_LAST = Rule(
    "spi.padded-last", WARNING, "Frames were filled up to whole bytes at their end, and so moved."
)
RULES = (NEVER_LATCHED, TOO_MANY_FRAMES, PADDED_LAST)

MOST_UNLATCHED = 8  # fillings of the chain. More than any test of it takes, so a driver's loop
_MOST_PADDING_BITS = 31  # up to a whole word
_MOST_JUDGED_BITS = 1 << 23  # between two latches


def framing_of(chip: Chip) -> "Framing | None":
    latches = (signal for signal in chip.signals.values() if signal.latches_bits)
    return next((Framing(chip, latch) for latch in latches), None)


class Framing:
    def __init__(self, chip: Chip, latch: Signal) -> None:
        self.latch = latch
        self.length = latch.latches_bits * chip.count  # of the whole chain, in bits
        self.latches = 0  # so far
        self._enables = Enables(chip)
        self._chip = chip
        self._registers = [k for k, v in chip.signals.items() if v.role is Role.REGISTER]
        self._pieces: list[tuple[bytes, int]] = []  # since the last latch or select, with bits
        self._bits = 0  # in those
        self._unlatched_bits: int | None = 0  # from the first 1 on; None after the first latch
        self._bits_since_latch = 0
        self._data_since_latch = False  # those had a 1
        self._pads_first = False  # the driver has shown that it does
        self._may_pad_last = False

    def selected(self) -> None:
        self._pieces, self._bits = [], 0

    def clocked(self, data: bytes, bits: int) -> None:
        self._bits += bits
        if self._bits <= _MOST_JUDGED_BITS:
            self._pieces.append((data, bits))
        self._bits_since_latch += bits
        self._data_since_latch = self._data_since_latch or any(data)
        if self._unlatched_bits is not None and (self._unlatched_bits or any(data)):
            self._unlatched_bits += bits
            if self._unlatched_bits >= MOST_UNLATCHED * self.length:
                self._chip.report(NEVER_LATCHED, self._never_latched(), source=self.latch.source)

    def latched(self) -> None:
        self.latches += 1
        if self._unlatched_bits is not None:
            self._unlatched_bits = None
            self._chip.withdraw(NEVER_LATCHED)
        self._bits_since_latch, self._data_since_latch = 0, False
        self._enables.note(*self._registers)
        spare = self._bits - self.length
        if spare > 0 and self._bits <= _MOST_JUDGED_BITS:
            if spare >= self.latch.latches_bits:
                self._judge_overflow(spare)
            elif spare <= _MOST_PADDING_BITS and not self._pads_first:
                self._judge_padding(spare)
        self.selected()

    def findings(self) -> Iterator[Finding]:
        """At the end of a run, one filling that was never latched is enough to tell."""
        if self.length <= (self._unlatched_bits or 0) < MOST_UNLATCHED * self.length:
            chip, message = self._chip, self._never_latched()
            yield at_the_end(NEVER_LATCHED, chip.name, chip.clock.now, message, self.latch.source)

    def hints(self) -> Iterator[str]:
        is_waiting = self._data_since_latch and self._bits_since_latch >= self.length
        if is_waiting and self._unlatched_bits is None:
            yield (
                f"{self._chip.name}: the last data never took effect: "
                f"{self.latch.name.upper()} rose before it, and not after"
            )
        for hint in self._enables.hints():
            doubt = self._may_pad_last and not self._pads_first
            yield hint + "; or were the frames padded at their end, and not first?" * doubt

    def _never_latched(self) -> str:
        pin = self.latch.name
        return (
            f"frames were shifted in, and {pin.upper()} never rose to latch them; "
            f'pulse it after each, or if the board ties it to chip select say so: {pin} = "cs"'
        )

    def _judge_overflow(self, spare: int) -> None:
        stream = self._stream()
        dropped, kept = stream[:spare], stream[spare:]
        padding_bits = -self.length % 8
        is_flush = len(set(dropped[: spare - padding_bits])) == 1
        if not is_flush and kept not in dropped:
            frames = self._bits // self.latch.latches_bits
            self._chip.report(
                TOO_MANY_FRAMES,
                f"{frames} frames were sent to a chain of {self._chip.count}, "
                f"so the first {frames - self._chip.count} fell out of its far end",
                source=self.latch.source,
            )

    def _judge_padding(self, spare: int) -> None:
        stream = self._stream()
        if "1" in stream[-spare:]:
            self._pads_first = True
            self._chip.withdraw(PADDED_LAST)
        elif "1" in stream[:spare]:
            self._chip.report(
                PADDED_LAST,
                f"the first {spare} bits held data and fell out, and the last {spare} were zeros; "
                "the chain keeps what came last, so send the padding first",
                source=self.latch.source,
            )
        else:
            self._may_pad_last = True

    def _stream(self) -> str:
        return "".join(
            f"{int.from_bytes(data):0{len(data) * 8}b}"[:bits] for data, bits in self._pieces
        )
