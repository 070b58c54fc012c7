"""A rig in a cocotb test: a design's ports tied to its wires and pins, on the simulator's time."""

try:
    from cocotb.handle import PackedObject  # noqa: F401 (it came in 2.1)
except ImportError as error:
    raise ImportError('this needs cocotb 2.1: pip install "chiprig[cocotb]"') from error

from chiprig.emulator.gateware.bench import MOST_SKEW_NS as MOST_SKEW_NS
from chiprig.emulator.gateware.bench import Bench

__all__ = ["Bench"]
