"""A chip that measures PWM on a pin, and so has nothing to do while that wave is steady.

A wave is steady from its third whole period on, if that is 5 ms at most. From then on the chip may
be told of its edges late, though before 10 ms have passed since the last one that it knows of.
"""

from abc import ABC, abstractmethod

from chiprig.emulator.sim.trace import Wave


class Metered(ABC):
    @abstractmethod
    def metered_pins(self) -> list[str]: ...

    @abstractmethod
    def catch_up(self, wave: Wave) -> None:
        """End up just as if each of these edges had been set at its time."""
