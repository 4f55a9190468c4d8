"""The CSV that ``run`` and ``joint`` write, turned back into records in JSON."""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import orjson

from streamvol.engine.records import MASKS
from streamvol.sinks.encode import without_formula_guard

_HEADERS = (b"key,seq,", b"seq,time,")
# The names of portfolios and keys may hold dots of their own.
_PORTFOLIO = re.compile(r"(portfolios)\.(.+?)\.(?:(shares)\.(.+)|(\w+))")


def as_json(batches: Iterator[list[bytes]]) -> Iterator[list[bytes]]:
    """The lines as they are, unless the first is the header of a CSV file of records."""
    first = next(batches, [])
    if not (first and first[0].startswith(_HEADERS)):
        yield from filter(None, chain([first], batches))
        return
    paths = list(map(_path, next(csv.reader([first[0].decode(errors="replace")]))))
    for lines in filter(None, chain([first[1:]], batches)):
        yield [_from_row(paths, line) for line in lines]


def _path(column: str) -> list[str]:
    match = _PORTFOLIO.fullmatch(column)
    return list(filter(None, match.groups())) if match else column.split(".")


def _from_row(paths: list[list[str]], line: bytes) -> bytes:
    """A row that does not fit its header stays as it is, and is then no record."""
    record: dict[str, Any] = {}
    try:
        for path, cell in zip(paths, next(csv.reader([line.decode()])), strict=True):
            place = record
            for name in path[:-1]:
                place = place.setdefault(name, {})
            place[path[-1]] = _value(path[0], cell)
        portfolios = [{"name": name} | each for name, each in record.pop("portfolios", {}).items()]
    except (ValueError, TypeError, AttributeError, csv.Error):
        return line
    return orjson.dumps(_with_lists(record) | ({"portfolios": portfolios} if portfolios else {}))


def _value(field: str, cell: str) -> Any:
    if field == "key":
        return without_formula_guard(cell)
    if field == "blame":
        return without_formula_guard(cell).split("; ") if cell else []
    if field in MASKS:
        return cell.split()
    if field in ("time", "model") or not cell:
        return cell or None
    try:
        return orjson.loads(cell)
    except orjson.JSONDecodeError:
        return cell


def _with_lists(value: Any) -> Any:
    """Columns such as ``variances.1`` and ``variances.2`` were a list."""
    if not isinstance(value, dict):
        return value
    inner = {name: _with_lists(part) for name, part in value.items()}
    return list(inner.values()) if "1" in inner else inner
