"""How wide a real chip's pointer is, as far as the writes that come just before reads show it.

A model with a pointer of another width reads from the wrong places, where it would learn every
byte and compare none. A driver may probe with the wrong width, so one right pointer clears it.
"""

from chiprig.emulator.chips.learning import Learner
from chiprig.emulator.ports.replay.tally import Mismatch

WIDTH = "the width of the pointer before its reads"


class Pointers:
    def __init__(self, learner: Learner, width: int) -> None:
        self._learner = learner
        self._width = width  # the model's, in bytes
        self._sent = 0  # bytes, if the last message was a write
        self._was_right = False
        self._first_wrong: Mismatch | None = None

    def message_ended(self, sent: int) -> None:
        self._sent = sent

    def read_begins(self, time_ns: int, could_be_data: bool) -> None:
        """`could_be_data`: there has been a STOP, and time to store what was sent before it."""
        sent, width = self._sent, self._width
        self._was_right |= sent == width
        is_wider = width < sent <= self._learner.widest_pointer and not could_be_data
        if (0 < sent < width or is_wider) and not self._first_wrong:
            widths = (f"{count} byte{'s' * (count > 1)}" for count in (sent, width))
            self._first_wrong = Mismatch(time_ns, self._learner.chip.name, WIDTH, *widths)

    @property
    def mismatch(self) -> Mismatch | None:
        return None if self._was_right else self._first_wrong
