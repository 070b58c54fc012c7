"""A daisy chain of like chips, with its state in arrays: real walls have over a thousand.

Each declared attribute is an array with a row for each chip, chip 0 nearest the host, and a
column for each name in `each`. A word is held as its position among the signal's choices.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from chiprig.emulator.sim.signals import Kind, Signal, Value
from chiprig.emulator.sim.targets import SpiChip
from chiprig.emulator.sim.trace import TRACED_CHIPS

Floats = NDArray[np.float64]
Integers = NDArray[np.int32]
Flags = NDArray[np.bool_]
Bits = NDArray[np.uint8]

T = TypeVar("T")

_DTYPES: dict[Kind, type] = {
    Kind.NUMBER: np.float64,
    Kind.INTEGER: np.int32,
    Kind.LEVEL: np.bool_,
    Kind.CHOICE: np.int8,
}


class Chain(SpiChip):
    max_count = 20_000

    def get(self, signal: Signal, chip: int | None = None) -> Any:
        """One chip's value, or a list of every chip's."""
        if signal.shared:
            return super().get(signal)
        column = self._column(signal)
        return _plain(signal, column) if chip is None else _plain(signal, column[chip, None])[0]

    def put(self, signal: Signal, value: Value, chip: int | None = None) -> None:
        if signal.shared:
            super().put(signal, value)
        else:
            self._column(signal)[slice(None) if chip is None else chip] = _held(signal, value)

    def next_bytes_out(self, most: int) -> bytes:
        """As many as are certain, whatever is shifted in, until a pin moves or a timer fires."""
        return b""

    def off_default(self, signal: Signal) -> Flags:
        """For each chip, whether the signal has another value than its default."""
        if signal.shared:
            return np.full(self.count, self.get(signal) != signal.default)
        return np.asarray(self._column(signal) != _held(signal, signal.default))

    def snapshot(self) -> tuple[Any, ...]:
        return tuple(
            (array.dtype, array[:TRACED_CHIPS].tobytes()) for array in self._get_results(self)
        )

    def record(self, snapshot: tuple[Any, ...], weight: int = 12) -> None:
        super().record(snapshot, weight)

    def unpack(self, snapshot: tuple[Any, ...]) -> dict[str, Value]:
        values = {}
        for (attribute, signal), (dtype, data) in zip(self._results.items(), snapshot, strict=True):
            names = signal.each or (attribute,)
            for position, value in enumerate(_plain(signal, np.frombuffer(data, dtype))):
                chip, column = divmod(position, len(names))
                values[f"{self.name}.{chip}.{names[column]}"] = value
        return values

    def _to_rate(self, signal: Signal) -> set[Any]:
        column = self._column(signal)
        if signal.off_below is not None:  # a supply that is off must not hide one that is too low
            column = column[column >= signal.off_below]
        return {float(column.min()), float(column.max())} if column.size else set()

    def _initial(self, declaration: Signal) -> Any:
        if declaration.shared:
            return declaration.default
        shape = (self.count, len(declaration.each)) if declaration.each else (self.count,)
        return np.full(shape, _held(declaration, declaration.default), _DTYPES[declaration.kind])

    def _column(self, signal: Signal) -> NDArray[Any]:
        array: NDArray[Any] = getattr(self, signal.attribute)
        return array if signal.index is None else array[:, signal.index]


class LastResult(Generic[T]):
    """A function of arrays, which is not run again while they stay as they were.

    Most of a chain's state is the same from one frame to the next. The result is not to be changed.
    """

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function
        self._last: tuple[list[bytes], T] | None = None

    def __call__(self, *arrays: NDArray[Any]) -> T:
        given = [array.tobytes() for array in arrays]
        if not self._last or given != self._last[0]:
            self._last = given, self._function(*arrays)
        return self._last[1]


class ShiftRegister:
    """A long shift register in a ring, so that a shift costs only as much as the bits moved."""

    def __init__(self, bits: Bits) -> None:
        self._ring = bits
        self._head = 0  # where the next bit to come out is

    def contents(self) -> Bits:
        """Every bit, in the order in which they would come out, until the next shift."""
        if self._head:
            self.load(self.peek(len(self._ring)))
        return self._ring

    @property
    def next_out(self) -> int:
        return int(self._ring[self._head])

    def peek(self, most: int) -> Bits:
        """The next bits to come out."""
        ahead = self._ring[self._head : self._head + most]
        return np.concatenate((ahead, self._ring[: min(most - len(ahead), self._head)]))

    def load(self, bits: Bits) -> None:
        self._ring, self._head = bits, 0

    def shift(self, bits: Bits, cells: int | None = None) -> Bits:
        """Clock `bits` in, and return as many. With `cells`, only so many at the input end move."""
        length = len(self._ring)
        if cells is not None and cells < length:
            contents = self.contents()
            stream = np.concatenate((contents[length - cells :], bits))
            contents[length - cells :] = stream[len(bits) :]
            return stream[: len(bits)]
        end = self._head + len(bits)
        if end > length:
            stream = np.concatenate((self.contents(), bits))
            self.load(stream[len(bits) :].copy())
            return stream[: len(bits)]
        out = self._ring[self._head : end].copy()
        self._ring[self._head : end] = bits
        self._head = end % length
        return out


def _held(signal: Signal, value: Value) -> Value:
    return signal.choices.index(value) if isinstance(value, str) else value


def _plain(signal: Signal, array: NDArray[Any]) -> list[Any]:
    if signal.kind is Kind.CHOICE:
        words = [str(word) for word in signal.choices]
        return [words[position] for position in array.tolist()]
    values: list[Any] = array.astype(float if signal.kind is Kind.NUMBER else int).tolist()
    return values
