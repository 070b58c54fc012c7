"""A value change dump (IEEE 1364), from a logic analyser or an HDL simulator.

pyvcd has a reader, but it takes a byte at a time, and refuses the names that analysers give their
channels, such as `0` and `Channel 1`.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from chiprig.protocols.errors import ChiprigError, quote
from chiprig.protocols.files.captures.capture import (
    FLOATING,
    MAX_CHANNELS,
    UNKNOWN,
    Capture,
    Sample,
    parse_sample_ps,
)
from chiprig.protocols.files.captures.text import Text

# H, L, U, W and - are VHDL's, which GHDL writes.
_LEVELS = {"0": 0, "1": 1, "l": 0, "h": 1, "z": FLOATING} | dict.fromkeys("xuw-", UNKNOWN)
_LEVELS |= {letter.upper(): level for letter, level in _LEVELS.items()}
_WIDE_VALUES = "bBrRsS"  # a vector, a real or a string, whose code is a word of its own
_NOT_LOGIC = ("real", "realtime", "string", "event", "parameter")
_EXPONENTS = {"s": 12, "ms": 9, "us": 6, "µs": 6, "μs": 6, "ns": 3, "ps": 0, "fs": -3}  # to ps
_TIMESCALE = re.compile(r"([0-9]{1,12}(?:[.,][0-9]{1,12})?)(\w+)")
_SIGROK_RATE = re.compile(r"Acquisition with \S+ channels at (\S+ \S?Hz)")
# It closes every dump with a time that has no change. Older versions are not known to.
_CLOSING_SIGROK = re.compile(r"libsigrok (0\.[5-9]|[1-9])")
# Their times are exact. An analyser's tick may be far finer than its sampling.
_SIMULATORS = re.compile("chiprig|icarus|verilat|ghdl|nvc|modelsim|questa|vivado|amaranth", re.I)
_MOST_WORDS = 64  # that are kept of a command
_MOST_SCOPES = 256
_MOST_NAME_CHARACTERS = 512
_MOST_TIME_DIGITS = 24
_LINES_BEFORE = 16  # sigrok-cli may put remarks above the first command

_Words = Iterator[tuple[int, str]]  # each with its line's number


class _Variable(NamedTuple):
    depth: int
    name: str
    path: str
    code: str


def is_vcd(text: Text) -> bool:
    return any(line.lstrip()[:1] == "$" for line in itertools.islice(text.lines(), _LINES_BEFORE))


class Vcd(Capture):
    def __init__(self, text: Text) -> None:
        super().__init__()
        self._text = text
        self._tick_ps = Fraction(0)
        self._exact = False
        self._is_closed_by_a_time = False
        self._scopes: list[str] = []
        self._variables: list[_Variable] = []
        self._declared: set[str] = set()  # the codes
        for number, keyword, words in _header(self._words()):
            self._declare(number, keyword, words)
        if not self._tick_ps:
            raise ChiprigError("it has no $timescale, so its times have no unit")
        if self._exact or self.sample_ps:
            self.sample_ps = max(self.sample_ps or 0, float(self._tick_ps))
        self._codes = self._name_channels()

    def samples(self, channels: Sequence[int]) -> Iterator[Sample]:
        places: dict[str, list[int]] = {code: [] for code in self._declared}
        for place, channel in enumerate(channels):
            places[self._codes[channel]].append(place)
        levels, before = [UNKNOWN] * len(channels), None
        tick, timed, kind = 0, False, ""
        words = self._words()
        for _ in _header(words):
            pass
        for number, word in words:
            kind = word[0]
            if kind == "#":
                later = _parse_tick(number, word, tick)
                if timed and later > tick and (now := tuple(levels)) != before:
                    before = now
                    yield self._sample(tick, now)
                tick, timed = later, True
            elif kind != "$":
                level, code = _parse_change(number, word, words)
                if code not in places:
                    raise ChiprigError(
                        f"line {number} is cut off or damaged: "
                        f"{quote(word)} is for no variable that was declared"
                    )
                for place in places[code]:
                    levels[place] = level
                timed = True  # what comes before the first time is at 0
            elif word.lower() == "$comment":
                _command(number, word, words)
        if not timed:
            raise ChiprigError("it is cut off after its declarations, and has no samples")
        if self._is_closed_by_a_time and kind not in "#$":
            raise ChiprigError(
                "it is cut off: sigrok ends a VCD with a time alone, and this ends with a change. "
                f"To replay what there is, add the line #{tick + 1}"
            )
        self.ends_in_mid_line = self._text.ends_in_mid_line
        yield self._sample(tick, tuple(levels))

    def _sample(self, tick: int, levels: tuple[int, ...]) -> Sample:
        return Sample(tick * self._tick_ps.numerator // self._tick_ps.denominator, levels)

    def _words(self) -> _Words:
        for number, line in enumerate(self._text.lines(), 1):
            for word in line.split():
                yield number, word

    def _declare(self, number: int, keyword: str, words: list[str]) -> None:
        match keyword, words:
            case "$timescale", _:
                self._tick_ps = _parse_timescale(number, "".join(words))
            case "$version", _:
                self._exact = bool(_SIMULATORS.search(" ".join(words)))
                self._is_closed_by_a_time = bool(_CLOSING_SIGROK.match(" ".join(words)))
                self.drawn = words == ["chiprig"]
            case "$comment", _ if rate := _SIGROK_RATE.search(" ".join(words)):
                self.sample_ps = parse_sample_ps(rate[1])
            case "$scope", _:
                self._scopes.append(" ".join(words[1:])[:_MOST_NAME_CHARACTERS])
                if len(self._scopes) > _MOST_SCOPES:
                    raise ChiprigError(f"line {number}: scopes nest over {_MOST_SCOPES} deep")
            case "$upscope", _:
                del self._scopes[-1:]
            case "$var", [kind, width, code, _, *_]:
                name = " ".join(words[3:]).replace(" [", "[")[:_MOST_NAME_CHARACTERS]
                self._add(name, code, width == "1" and kind.lower() not in _NOT_LOGIC)
            case "$var", _:
                raise ChiprigError(f"line {number} is damaged: its $var has no name")

    def _add(self, name: str, code: str, is_logic: bool) -> None:
        self._declared.add(code)
        if is_logic:
            path = ".".join([*self._scopes, name])[-_MOST_NAME_CHARACTERS:]
            self._variables.append(_Variable(len(self._scopes), name, path, code))
        else:
            self.analog.append(name)
        if len(self._variables) + len(self.analog) > MAX_CHANNELS:
            raise ChiprigError(f"it has over {MAX_CHANNELS:,} variables; dump only the buses")

    def _name_channels(self) -> list[str]:
        """Of variables with one name the outermost keeps it, and the others go by their paths."""
        outermost: dict[str, _Variable] = {}
        for variable in sorted(self._variables, key=lambda each: each.depth):
            outermost.setdefault(variable.name, variable)
        codes = []
        for variable in self._variables:
            rival = outermost[variable.name]
            if variable is rival or variable.code != rival.code:
                self.channels.append(variable.name if variable is rival else variable.path)
                codes.append(variable.code)
        return codes


def _header(words: _Words) -> Iterator[tuple[int, str, list[str]]]:
    for number, word in words:
        if word.startswith("$"):
            body = _command(number, word, words)
            if word.lower() == "$enddefinitions":
                return
            yield number, word.lower(), body
    raise ChiprigError("it is cut off: there is no $enddefinitions")


def _command(number: int, keyword: str, words: _Words) -> list[str]:
    body: list[str] = []
    for _, word in words:
        if word.lower() == "$end":
            return body
        if len(body) < _MOST_WORDS:
            body.append(word)
    raise ChiprigError(f"it is cut off: the {quote(keyword)} on line {number} has no $end")


def _parse_timescale(number: int, text: str) -> Fraction:
    scale = _TIMESCALE.fullmatch(text.lower())
    count = Fraction(scale[1].replace(",", ".")) if scale else 0
    if not scale or not count or scale[2] not in _EXPONENTS:
        raise ChiprigError(f'line {number}: {quote(text)} is not a timescale, such as "10 ns"')
    return count * Fraction(10) ** _EXPONENTS[scale[2]]


def _parse_tick(number: int, word: str, before: int) -> int:
    digits = word[1:]
    if not (digits.isascii() and digits.isdigit() and len(digits) <= _MOST_TIME_DIGITS):
        raise ChiprigError(f"line {number} is cut off or damaged: {quote(word)} is not a time")
    tick = int(digits)
    if tick < before:
        raise ChiprigError(f"line {number} is cut off or damaged: {word} comes after #{before}")
    return tick


def _parse_change(number: int, word: str, words: _Words) -> tuple[int, str]:
    """The level, and the code of the variable that takes it."""
    if word[0] in _LEVELS:
        return _LEVELS[word[0]], word[1:]
    if word[0] in _WIDE_VALUES:
        return _LEVELS.get(word[-1], UNKNOWN), next(words, (number, ""))[1]
    raise ChiprigError(f"line {number} is damaged: {quote(word)} is neither a time nor a value")
