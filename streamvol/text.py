"""Users' text, made fit to show to people."""

from collections.abc import Iterable
from difflib import get_close_matches


def printable(text: str, limit: int | None = None) -> str:
    """Spell out control characters, so that the text cannot steer a terminal or forge a line."""
    if limit is not None and len(text) > limit:
        text = text[: limit - 3] + "..."
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quoted(value: object, limit: int = 60) -> str:
    """A user's value as it should stand in a message."""
    return f"'{printable(str(value), limit)}'"


def choices(wrong: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and the list."""
    names = list(known)
    near = get_close_matches(wrong, names, n=1)
    listed = ", ".join(printable(name, 40) for name in names[:30])
    hint = f"did you mean {quoted(near[0])}? " if near else ""
    return f"{hint}Choose from: {listed}"


def counted(number: int, noun: str) -> str:
    """``1 tick``, ``1,200 ticks``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
