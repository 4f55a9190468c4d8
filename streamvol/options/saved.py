"""How the options of a run meet those in saved state, for files, Kafka and Python alike.

An option that is left out is taken from the state. One that is given follows one of three rules:

- What the state was learned under must not change: `FIXED`, `FIELDS` and the time zone of the
  input. A different value is refused.
- `NOTATION` may be given once, if the input has not shown it yet.
- Any other option may change from run to run, ``--missing`` and ``--quality`` among them.
  A bar's open, high and low may be dropped later, with ``none``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from streamvol.errors import SettingsError, StateError
from streamvol.models.common.settings import validated
from streamvol.models.registry import check_name, model_spec
from streamvol.options.engine import Options, normal_form
from streamvol.options.input import NONE, InputOptions
from streamvol.options.layout import Layout
from streamvol.text import quoted

FIXED = ("model", "input", "every", "max_gap", "regressors", "disturbance")
"""Of the engine's options. `_fixed` adds those that matter only where steps are periods."""
NOTATION = ("decimal", "date_order", "time_format")
FIELDS = tuple(
    one.name
    for one in fields(Layout)
    if hasattr(InputOptions, one.name) and one.name not in (*NOTATION, "timezone")
)
"""The input options that say which field holds what."""
_OF_A_LAYOUT = (*FIELDS, *NOTATION, "timezone")
FILE_FORMAT = ("input_format", "encoding", "delimiter", "sheet", "row_order")
"""What a state file remembers. Not ``--header``: a pipe that follows on may have none."""


@dataclass(frozen=True)
class RequestedOptions:
    """What the user gave to a run. Whatever they left out is taken from `SavedOptions`."""

    engine: Mapping[str, Any] = field(default_factory=dict)
    inputs: InputOptions = field(default_factory=InputOptions)
    expire: int | None = None
    """Nanoseconds; 0 for never."""


@dataclass(frozen=True)
class SavedOptions:
    """What saved state says. Each method lays one kind of given options over it."""

    engine: Mapping[str, Any] = field(default_factory=dict)
    """Every option of the engine, with every setting of its model."""
    layout: Layout = field(default_factory=Layout)
    """How the input was understood."""
    inputs: InputOptions = field(default_factory=InputOptions)
    """The input options of an earlier run that are not part of a layout, or not yet."""

    def engine_options(self, given: Mapping[str, Any]) -> Options:
        """The engine's options. Raises a StateError if one of `FIXED` or a setting differs."""
        given = {name: value for name, value in given.items() if value is not None}
        check_name(given.get("model", "auto"))
        try:
            saved = validated(Options, self.engine, "option")
        except SettingsError as error:
            raise StateError(f"the state does not fit this release: {error}") from None
        for name in _fixed(saved):
            if name in given and normal_form(name, given[name]) != getattr(saved, name):
                raise _conflict(name, getattr(saved, name), given[name])
        if settings := given.get("set"):
            _check_settings(saved, settings)
        return validated(Options, {**self.engine, **given, "set": saved.set}, "option")

    def input_options(self, given: InputOptions, engine: Options) -> InputOptions:
        """The options to read with, while no layout stands. ``engine`` is `engine_options`."""
        kept = self.inputs
        if _differ(_prices(kept), _prices(given)):  # Another value means other messages.
            kept = InputOptions(input=kept.input, timezone=kept.timezone)
        elif _differ(kept.time, given.time):
            kept = replace(kept, time_format=None, date_order=None)
        if any(getattr(given, n) not in (None, (), getattr(kept, n)) for n in _OF_A_LAYOUT):
            kept = replace(kept, imported=None)
        shared = engine.model_dump(include={"input", "timezone"}, exclude_defaults=True)
        return replace(given, **(kept.given() | given.given() | shared))

    def lost_filters(self, now: InputOptions, engine: Options) -> str | None:
        """A warning if `input_options` gave ``now``, and it lacks a saved --where or --id."""
        saved = self.inputs
        if lost := filter_flags(() if now.where else saved.where, None if now.id else saved.id):
            cause = f"This run names another value, so it goes without the state's {lost}"
        elif engine.dedupe and not now.id:
            cause = "The state was built with --id, but this run has none, so repeats are learned"
        else:
            return None
        return f"{cause}. Once a message has been read, only a new state can change that"

    def with_saved_fields(self, given: InputOptions) -> InputOptions:
        """The options, with the fields that they leave out taken from the layout."""
        chosen = ("value", "bid", "ask") if given.value or given.bid else ()
        left_out = [name for name in FIELDS if name not in chosen and not getattr(given, name)]
        return replace(given, **{name: getattr(self.layout, name) for name in left_out})

    def input_layout(self, given: InputOptions, resolved: Layout) -> Layout:
        """The layout to read with, or a StateError. ``resolved`` is what ``given`` comes to."""
        layout = self.layout.ignoring(given)
        if given.timezone == "UTC" and layout.timezone is None:
            given = replace(given, timezone=None)
        if given.missing:
            layout = replace(layout, missing=given.missing)
        if given.quality and resolved.quality != layout.quality:
            optional = (*layout.optional, *(n for n in resolved.optional if n == resolved.quality))
            zero = resolved.zero_is_good
            layout = replace(layout, quality=resolved.quality, zero_is_good=zero, optional=optional)
        for name in _OF_A_LAYOUT:
            old, new = getattr(layout, name), getattr(resolved, name)
            # Without a message to look at, a name that holds a comma is taken for a list.
            if not getattr(given, name) or old == new or (name == "key" and given.key == old):
                continue
            if name not in NOTATION or old is not None:
                flag = "--" + name.replace("_", "-")
                raise StateError(
                    f"{flag} is {_shown(new)}, but the state was built with {_shown(old)}. "
                    f"Leave {flag} out, or start a new state"
                )
            layout = replace(layout, **{name: new})
        return layout


def _fixed(saved: Options) -> tuple[str, ...]:
    names = FIXED + (("day_end", "calendar", "bar_stamp") if saved.period else ())
    names += ("season",) if saved.intraday else ()
    return names + (("timezone",) if saved.intraday or saved.day_end else ())


def filter_flags(where: tuple[str, ...], id_field: str | None) -> str:
    """These filters as the flags that would give them, for a message."""
    flags = [f"--where {quoted(text)}" for text in where]
    return " ".join(flags + ([f"--id {quoted(id_field)}"] if id_field else []))


def _check_settings(saved: Options, given: Mapping[str, Any]) -> None:
    old = model_spec(saved.model, saved.set).settings
    try:
        new = model_spec(saved.model, saved.set | dict(given)).settings
    except SettingsError:
        new = model_spec(saved.model, given).settings
    for name in given:
        if getattr(new, name) != getattr(old, name):
            raise _conflict(f"the setting {name}", saved.set.get(name), given[name])


def _conflict(name: str, saved: Any, given: Any) -> StateError:
    saved, given = (
        ", ".join(x) if name == "calendar" and not isinstance(x, str) else x for x in (saved, given)
    )
    was = f"without {name}" if saved in (None, "") else f"with {name} {quoted(saved)}"
    return StateError(
        f"the state was saved {was}, which conflicts with {quoted(given)}: "
        "leave that option out to carry on, or start new state, in a new file or Kafka group"
    )


def _prices(options: InputOptions) -> tuple[str, ...]:
    return (options.bid, options.ask) if options.bid and options.ask else options.value


def _differ(old: tuple[str, ...], new: tuple[str, ...]) -> bool:
    """Whether both name fields, and not the same ones. A flag may list its fields with commas."""
    return bool(old and new) and ",".join(old) != ",".join(new).replace(", ", ",")


def _shown(value: str | tuple[str, ...] | None) -> str:
    return quoted(value if isinstance(value, str) else ",".join(value)) if value else NONE
