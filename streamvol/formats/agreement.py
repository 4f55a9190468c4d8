"""Options, held against the way in which saved state says that the input was understood."""

from dataclasses import replace

from streamvol.errors import StateError
from streamvol.formats.layout import Layout
from streamvol.formats.options import NONE, InputOptions
from streamvol.text import quoted

FIELDS = ("key", "time", "value", "bid", "ask", "id", "disturbance", "regressor", "where")
SPELLINGS = ("decimal", "date_order", "time_format")


def inherit(options: InputOptions, stored: Layout, names: tuple[str, ...]) -> InputOptions:
    """The options, with those of the names that were left out taken from the stored layout."""
    if options.value or options.bid:
        names = tuple(name for name in names if name not in ("value", "bid", "ask"))
    return replace(options, **{n: getattr(stored, n) for n in names if not getattr(options, n)})


def agree(stored: Layout, said: Layout, options: InputOptions) -> Layout:
    """The stored layout, unless an option contradicts it. ``said`` has the options resolved."""
    for name in (*FIELDS, *SPELLINGS):
        old, new = getattr(stored, name), getattr(said, name)
        if not getattr(options, name) or old == new:
            continue
        if name in SPELLINGS and old is None:
            stored = replace(stored, **{name: new})
            continue
        flag = "--" + name.replace("_", "-")
        raise StateError(
            f"{flag} is {_shown(new)}, but the state was built with {_shown(old)}. "
            f"Leave {flag} out, or start a new state"
        )
    return stored


def _shown(value: str | tuple[str, ...] | None) -> str:
    if not value:
        return NONE
    return quoted(value if isinstance(value, str) else ",".join(value))
