"""Users' text: made fit to show to people, and matched against their patterns."""

import fnmatch
import re
from collections.abc import Callable, Iterable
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


def matcher(patterns: Iterable[str]) -> Callable[[str], object]:
    """Tests a key against shell patterns. As keys may hold brackets, a pattern matches itself."""
    return re.compile("|".join(f"{fnmatch.translate(p)}|{re.escape(p)}\\Z" for p in patterns)).match


def counted(number: int, noun: str) -> str:
    """``1 tick``, ``1,200 ticks``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
