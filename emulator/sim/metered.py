"""A chip that measures a wave on a pin, and so has nothing to do while that wave is steady."""

from abc import ABC, abstractmethod
from collections.abc import Sequence


class Metered(ABC):
    @abstractmethod
    def take_steady_edges(self, name: str, times_ns: Sequence[int]) -> int:
        """Take the first of a pin's edges, for as long as they change only its level.

        Returns how many, and leaves the clock at the last. No timer is due among them. The chip
        must end up just as if each had been set at its time.
        """
