"""One bit of a design, read, watched and written in a way that each simulator allows.

Icarus has a handle for a bit of a vector, but can neither watch nor force it. GHDL has none.
"""

import re
from typing import Any

import cocotb
from cocotb.handle import Force, LogicArrayObject, PackedObject, Release
from cocotb.triggers import ReadWrite, Timer, current_gpi_trigger

from chiprig.protocols.errors import ChiprigError

Port = Any  # a cocotb handle that is one bit wide, or a vector's handle and an index

_forced: set[Any] = set()  # signals. A force outlasts its test


class Bit:
    def __init__(self, port: Port, path: str) -> None:
        """`path` is what it is being tied to."""
        self.signal, self.index = port if isinstance(port, tuple) else _within_vector(port)
        self.given: int | None = None  # the level that was last written
        self._from_left = 0
        if not hasattr(self.signal, "value_change"):
            raise ChiprigError(f"{path}: a port is dut.NAME or (dut.NAME, INDEX), not {port!r}")
        self.name: str = self.signal._path
        if self.index is None:
            if (width := len(self.signal)) != 1:
                advice = f"give one as (dut.{self.signal._name}, INDEX)"
                raise ChiprigError(f"{path} is one bit, and its port has {width}; {advice}")
            self._handle = self.signal
            return
        if not _is_vector(self.signal) or self.index not in self.signal.range:
            raise ChiprigError(f"{path}: {self.name} has no bit {self.index!r}")
        if len(self.signal.range) != len(self.signal):
            raise ChiprigError(f"{path}: an element of {self.name} is more than one bit")
        self.name += f"[{self.index}]"
        # A vector's value is numbered down to 0, however the design numbers its bits.
        self._from_left = self.signal.range.index(self.index)
        self._handle = self.signal[self.index] if isinstance(self.signal, PackedObject) else None

    @property
    def letter(self) -> str:
        return str(self.signal.value)[self._from_left].upper()

    @property
    def forced(self) -> bool:
        return self.index is None and self.signal in _forced

    def give(self, level: int, others: list["Bit"]) -> None:
        """`others` are all the bits that the bench writes, some perhaps of the same vector."""
        self.given = level
        if self._handle is None:
            cocotb.start_soon(self._write_vector(others))
        elif self.forced:
            cocotb.start_soon(self.force())
        else:
            self._handle.value = level

    async def force(self) -> None:
        """Keep the level that was given, over any driver in the design."""
        await _read_write_phase()  # Icarus crashes on a force within the signal's own callback
        _forced.add(self.signal)
        self.signal.value = Force(self.given)

    def release(self) -> None:
        """A test that is cancelled in another phase has to leave this to the next bench."""
        if self.forced and isinstance(current_gpi_trigger(), Timer | ReadWrite):
            _forced.remove(self.signal)
            self.signal.value = Release()
            self.signal.value = self.given

    async def _write_vector(self, others: list["Bit"]) -> None:
        await _read_write_phase()  # by when the test's own write to the vector can be read back
        letters = list(str(self.signal.value))
        for bit in others:
            if bit.signal is self.signal and bit.given is not None:
                letters[bit._from_left] = str(bit.given)
        self.signal.value = "".join(letters)


async def _read_write_phase() -> None:
    """This one, if it is under way: GHDL may have no other in the same instant."""
    if not isinstance(current_gpi_trigger(), ReadWrite):
        await ReadWrite()


def _is_vector(handle: Any) -> bool:
    return isinstance(handle, PackedObject | LogicArrayObject)


def _within_vector(port: Port) -> tuple[Any, int | None]:
    """`dut.gpio[2]` as the vector and the index. A handle has no parent, but it has a path."""
    last = re.fullmatch(r"(.+)\[(-?\d+)\]", getattr(port, "_path", ""))
    if not last:
        return port, None
    parent = cocotb.top
    try:
        for name, index in re.findall(r"\.([^.\[]+)|\[(-?\d+)\]", last[1]):
            parent = parent[name or int(index)]
    except LookupError:  # an escaped name, which only looks like a path
        return port, None
    return (parent, int(last[2])) if _is_vector(parent) else (port, None)
