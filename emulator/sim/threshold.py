"""A comparator with hysteresis."""

from typing import Any, NamedTuple, TypeVar

Level = TypeVar("Level", bound=Any)


class Threshold(NamedTuple):
    """High once the value reaches `rising`, and until it is below `falling`."""

    rising: Any
    falling: Any

    def next(self, was_high: Level, value: Any) -> Level:
        """The comparator's output, for a bool and a float or for arrays of them."""
        high: Level = (value >= self.rising) | (was_high & (value >= self.falling))
        return high
