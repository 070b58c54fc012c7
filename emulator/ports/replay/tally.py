"""What a replay has found: where the real chips and the models differ, and what it could check."""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

MOST_KEPT = 10_000  # mismatches; any more are counted
_MOST_STRANGERS_NAMED = 8


class Mismatch(NamedTuple):
    time_ns: int
    device: str
    what: str
    real: str
    model: str

    def __str__(self) -> str:
        return f"{self.what}: the real chip gave {self.real}, and the model {self.model}"

    def to_json(self) -> dict[str, Any]:
        return self._asdict()


@dataclass
class Tally:
    kept: list[Mismatch] = field(default_factory=list)
    unread: deque[Mismatch] = field(default_factory=deque)  # for a log to take as they come
    mismatches: Counter[str] = field(default_factory=Counter)  # by device
    transfers: int = 0  # messages and frames for the rig's chips
    compared: int = 0  # ACKs, bytes, and edges of pins
    unknown: int = 0  # those that the model could not know
    # The times of an earlier replay's mismatches, less those that this one could not know.
    to_explain: set[int] = field(default_factory=set)
    strangers: Counter[tuple[int, int]] = field(default_factory=Counter)  # by bus and address
    ends_early: bool = False  # within a transfer
    notes: list[str] = field(default_factory=list)

    def differ(self, mismatch: Mismatch) -> None:
        self.mismatches[mismatch.device] += 1
        self.unread.append(mismatch)
        if len(self.kept) < MOST_KEPT:
            self.kept.append(mismatch)

    def describe_strangers(self) -> str:
        commonest = self.strangers.most_common(_MOST_STRANGERS_NAMED)
        named = [f"0x{address:02x} ({count:,}×)" for (_, address), count in sorted(commonest)]
        others = len(self.strangers) - len(named)
        return ", ".join(named) + f" and {others} more" * bool(others)

    def count(self, time_ns: int, real: int, model: int, held_bits: int) -> bool:
        """Count a byte of which the model can know only some bits. True if those differ."""
        self.compared += bool(held_bits)
        self.unknown += not held_bits
        if not held_bits:
            self.to_explain.discard(time_ns)
        return bool((real ^ model) & held_bits)


def format_ms(time_ns: float) -> str:
    return f"{time_ns / 1e6:.3f} ms"
