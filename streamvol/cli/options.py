"""The options that several commands share, and their conversion for the engine and readers."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import reduce
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from streamvol.errors import SettingsError
from streamvol.models.registry import MODELS
from streamvol.options.input import DATE_ORDERS, INPUT_FORMATS, ROW_ORDERS, InputOptions
from streamvol.text import quoted

F = TypeVar("F", bound=Callable[..., Any])
Flags = Mapping[str, Any]  # A command's parsed options, by their Python names.

_ENGINE_FLAGS = (
    *("input", "every", "max_gap", "warmup", "season", "timezone", "horizon", "detail"),
    *("max_keys", "false_alarm_every", "freeze_baseline", "grace", "bar_stamp", "day_end"),
    *("steps_per_year", "surge_limit"),
)
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", " ": "space"}


class GroupedOption(click.Option):
    """An option that ``--help`` lists under a heading."""

    def __init__(self, *args: Any, heading: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.heading = heading


class SectionedCommand(click.Command):
    """A command whose ``--help`` lists the options under their headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = defaultdict(list)
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections[getattr(param, "heading", "Options")].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def stack(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    """One decorator that does what these would, written one above the other."""
    return lambda command: reduce(lambda inner, add: add(inner), reversed(decorators), command)


def group(heading: str, *options: tuple[Any, ...]) -> Callable[[F], F]:
    """One decorator for the options under a heading of ``--help``.

    Each is a tuple: the flag, the metavar, the help and, optionally, a dict of more keywords for
    `click.option`. The flag may be followed by a space and the option's Python name.
    """

    def option(flag: str, metavar: str | None, text: str, more: Flags | None = None) -> Any:
        shown = {"heading": heading, "metavar": metavar, "help": text}
        return click.option(*flag.split(), cls=GroupedOption, **shown, **(more or {}))

    return stack(*(option(*each) for each in options))


def one_of(*names: str, case_sensitive: bool = False) -> dict[str, Any]:
    """The keywords for an option that takes one of these words."""
    return {"type": click.Choice(names, case_sensitive)}


def _model_names(ctx: click.Context, param: click.Parameter, typed: str) -> list[CompletionItem]:
    return [CompletionItem(name) for name in MODELS if name.startswith(typed)]


# Keywords for the options of `group`.
FLAG = {"is_flag": True}
MANY: dict[str, Any] = {"multiple": True}
INT = {"type": int}
FLOAT = {"type": float}
MODEL_NAME = {"shell_complete": _model_names}
PATH = {"type": click.Path()}
UNSET = {"default": None}  # For an on/off pair whose absence leaves the choice to saved state.
_LINE = {"type": click.IntRange(0)}

UNCHECKED_PATH = click.Path(readable=False)  # The command reports an unreadable one itself.

model_options = group(
    "Model",
    ("--model", "NAME", f"{', '.join(MODELS)}. [default: auto]", MODEL_NAME),
    ("--set", "NAME=VALUE", "A model setting, such as dist=t. Repeatable.", MANY),
)
sampling_options = group(
    "Steps",
    ("--input", None, "What the values are. [default: price]", one_of("price", "return", "level")),
    ("--every", "tick|N|DURATION", "One step: a tick (default), N ticks, or a time like 5m."),
    ("--max-gap", "DURATION", "A longer silence is a break, and not a return."),
    ("--day-end", "HH:MM", "Where days and weeks are cut, on the clock of --timezone."),
    ("--calendar", "[PATTERN=]NAME", "An exchange's hours, such as XNYS. Repeatable.", MANY),
    (
        "--bar-stamp",
        None,
        "Which end of its bar a time names. [default: start]",
        one_of("start", "end"),
    ),
)
_season_options = group(
    "Steps",
    ("--season/--no-season", None, "Learn the time of day and week. [default: on]", UNSET),
    ("--grace", "DURATION|none", "Put ticks this late back in order, and close quiet periods."),
    ("--max-keys", "N", "Reject new keys beyond so many. [default: 1000000]", INT),
)
_record_options = group(
    "Records",
    ("--risk", "LEVEL", "Level of value at risk. Repeatable. [default: 0.99]", MANY),
    ("--horizon", "N", "Also forecast each of so many steps ahead, and their sum.", INT),
    ("--steps-per-year", "N", "For annual_volatility. [default: learned]", {"type": float}),
    ("--detail/--no-detail", None, "Add parameters and model-specific values.", UNSET),
    ("--warmup", "STEPS", "Steps before a key is ready. [default: 100]", INT),
    ("--false-alarm-every", "STEPS", "Steps between false alarms of a kind. [default: 10000]", INT),
    ("--freeze-baseline", "STEPS", "Fix the alarms' baseline after so many steps.", INT),
    ("--surge-limit", "RATIO", "Times its usual variance that is a surge. [default: 3.4]", FLOAT),
)
_field_options = group(
    "Fields (a column's name or number, or a JSON path; found without help where that is clear)",
    ("--key", "FIELD", "What tells the series apart, or none. Repeat for a key A/B.", MANY),
    ("--time", "FIELD", "The time, or none. Repeat for its parts, year first.", MANY),
    ("--value", "FIELD", "The price or reading. Repeat for one series a column.", MANY),
    ("--bid", "FIELD", "With --ask: use the middle of the two."),
    ("--ask", "FIELD", "See --bid."),
    ("--open", "FIELD", "A bar's first price, or none."),
    ("--high", "FIELD", "A bar's highest price, or none."),
    ("--low", "FIELD", "A bar's lowest price, or none."),
    ("--where", "FIELD=VALUE", "Read only such rows; also FIELD!=VALUE. Repeatable.", MANY),
    ("--missing", "VALUE", "A value that stands for no reading, or none. Repeatable.", MANY),
    ("--quality", "FIELD", "Leave out a reading unless this says good; or none."),
    ("--id", "FIELD", "Drop a tick that repeats a recent one's id."),
    ("--regressor", "FIELD", "An explanatory variable. Repeatable.", MANY),
    ("--variance-regressor", "FIELD", "A positive guide to the variance, such as VIX."),
    ("--disturbance", "FIELD", "A fast measured disturbance, for multirate."),
)
_form_options = group(
    "Form of the input (found without help where that is clear)",
    ("--timezone", "ZONE", "Zone of times that name none, and of the day. [default: UTC]"),
    (
        "--time-format",
        "FORMAT",
        "A strptime pattern, an epoch unit such as ms, or days, excel, digits, roc or buddhist.",
    ),
    ("--date-order", None, "For dates such as 01/02/2024.", one_of(*DATE_ORDERS)),
    ("--decimal", "[point|comma]", "For numbers such as 1,234.", one_of(*_MARKS)),
    ("--row-order", "ORDER", " or ".join(ROW_ORDERS) + ".", one_of(*ROW_ORDERS)),
    ("--delimiter", "CHARACTER", "Or tab, space or none."),
    ("--header", "LINE", "The line that names the columns; 0 if none.", _LINE),
    ("--encoding", "NAME", "Such as cp1251."),
    ("--sheet", "NAME", "The sheet of a workbook."),
    ("--input-format", None, "Of text input.", one_of(*INPUT_FORMATS)),
    ("--schema-registry", "URL", "Read Avro, Protobuf or JSON Schema messages from Kafka."),
)
engine_options = stack(model_options, sampling_options, _season_options, _record_options)
input_options = stack(_field_options, _form_options)


def settings_given(pairs: tuple[str, ...]) -> dict[str, str]:
    """``--set`` as a dict. Where a name is repeated, the last value wins."""
    settings = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise SettingsError(f"--set {quoted(pair)} must be NAME=VALUE")
        settings[name.strip()] = value.strip()
    return settings


def _listed(texts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(part.strip() for text in texts for part in text.split(","))


def engine_given(flags: Flags) -> dict[str, Any]:
    """The engine's options, as far as the user gave them."""
    given = {name: flags.get(name) for name in _ENGINE_FLAGS}
    given |= {
        "model": (flags.get("model") or "").strip().lower() or None,
        "set": settings_given(flags.get("set", ())) or None,
        "risk": ",".join(level.rstrip("%") for level in _listed(flags.get("risk", ()))) or None,
        "calendar": _listed(flags.get("calendar", ())) or None,
        "regressors": len(_listed(flags.get("regressor", ()))) or None,
        "disturbance": bool(flags.get("disturbance")) or None,
        "dedupe": bool(flags.get("id")) or None,
    }
    return {name: value for name, value in given.items() if value is not None}


def input_given(flags: Flags) -> InputOptions:
    """The input options, as far as the user gave them."""
    given = {field.name: flags[field.name] for field in fields(InputOptions) if field.name in flags}
    given["decimal"] = _MARKS.get(flags.get("decimal") or "")
    if flags.get("disturbance") and not flags.get("input"):
        given["input"] = "level"
    if (typed := flags.get("delimiter")) is not None:
        given["delimiter"] = delimiter = _DELIMITERS.get(typed, str(typed))
        if delimiter not in ("space", "none") and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise SettingsError("--delimiter must be one character, or tab, space or none")
    return InputOptions(**given)
