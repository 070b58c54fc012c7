"""Errors that are the caller's to mend. What goes wrong on a bus is in `bus`."""

from collections.abc import Iterable

_MOST_QUOTED = 60
_MOST_LISTED = 12


class ChiprigError(ValueError):
    """A request, value or file that chiprig refuses. The message says how to mend it."""


class UnknownNameError(ChiprigError, KeyError):
    """A device, signal or bus that the rig does not have."""

    def __str__(self) -> str:
        # KeyError would put quotes around the whole sentence.
        return str(self.args[0])


def quote(value: object) -> str:
    """The caller's value, short and on one line, for use in a message."""
    try:
        text = value if isinstance(value, str) else repr(value)
    except (ValueError, RecursionError):
        return f"an enormous {type(value).__name__}"
    if len(text) > _MOST_QUOTED:
        text = text[:_MOST_QUOTED] + "..."
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return f'"{text}"' if isinstance(value, str) else text


def describe_failure(error: Exception) -> str:
    """What a client is told of an exception that was not its fault."""
    return f"a chip or chiprig itself crashed: {quote(error)}; see the server's log"


def suggest(name: str, names: Iterable[str]) -> str:
    """The end of a "no such name" message: the nearest right name, or else the choices."""
    import difflib

    known = list(names)
    wanted = name[:_MOST_QUOTED].lower()
    # The usual slip is a missing unit, which is too short a match for difflib to rank first.
    nearest = [each for each in known if wanted and each.rpartition("_")[0] == wanted]
    nearest = nearest or difflib.get_close_matches(wanted, known, n=1)
    if nearest:
        return f'did you mean "{nearest[0]}"?'
    return list_choices(known)


def list_choices(names: Iterable[object]) -> str:
    known = list(map(str, names))
    more = ", ..." if len(known) > _MOST_LISTED else ""
    return f"choose from {', '.join(known[:_MOST_LISTED])}{more}" if known else "there are none"
