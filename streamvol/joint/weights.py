"""Reads ``--weights``: a small table of portfolios, laid out in any of the usual ways.

key,weight        key,growth,income        portfolio,key,weight        portfolio,AAPL,KO
AAPL,60%          AAPL,0.8,0.1             growth,AAPL,0.8             growth,0.8,0.2
"""

import logging
import math
import re
from collections.abc import Iterator
from itertools import count

from streamvol.errors import InputError, SettingsError
from streamvol.joint.options import Weights
from streamvol.options.input import InputOptions
from streamvol.readers.decoded import Unreadable
from streamvol.readers.detect.rows import cells_of, filled_width
from streamvol.readers.files.container import MESSAGE_FORMS, open_contents
from streamvol.readers.files.source import ByteSource
from streamvol.readers.parse import numbers
from streamvol.text import printable, quoted

log = logging.getLogger(__name__)

ONLY = "portfolio"
"""The name of a portfolio that the table gives none."""

_LARGEST = 16 << 20  # Bytes; a round figure. More is a data file that was named by mistake.
_ROUNDING = 0.011  # Of a total, which is told from a key of that name by its weight.
_KEY = re.compile(r"(key|symbol|ticker|asset|instrument|security|stock|series|sensor|tag)s?")
_PORTFOLIO = re.compile(
    r"(portfolio|fund|book|desk|sleeve|strategy|account|basket)s?([ _]?(name|id))?"
)
_WEIGHT = re.compile(r"(weight(ing)?|allocation)s?\W*")
_TOTAL = re.compile(r"(grand )?total[es]?:?|(sum|summe|gesamt|somme|totaal|итого|合計|合计):?")
_NO_WEIGHT = re.compile(r"((last|close|unit) )?prices?|quantity|qty|shares|units|lots")
_SIGNS = {"long": 1, "buy": 1, "short": -1, "sell": -1}
_NONE = ("", "-", "\u2013", "\u2014")

Table = dict[int, list[str]]  # The rows by their line numbers.


def read_weights(path: str) -> Weights:
    """The portfolios of a CSV file, a workbook or a Parquet file."""
    try:
        with ByteSource(path) as source:
            return _weights(_table(_lines(source)))
    except InputError as error:
        raise SettingsError(f"--weights {printable(path, 200)}: {error}") from None


def _lines(source: ByteSource) -> list[str]:
    contents, data = open_contents(source, InputOptions()), b""
    if contents.form in MESSAGE_FORMS:
        raise InputError("it must be a table, such as a CSV file with the columns key and weight")
    for chunk in contents.chunks:
        if len(data := data + chunk) > _LARGEST:
            raise InputError("it is over the limit of 16 MiB")
    return data.decode(errors="replace").rstrip("\x1a").split("\n")


def _table(lines: list[str]) -> Table:
    """Split the lines, and leave out titles, notes and the empty columns around the table."""
    numbered = {n: line for n, line in enumerate(lines, 1) if not re.match(r"\s*(# |$)", line)}
    tables = [
        {n: cells_of(line, delimiter) for n, line in numbered.items()} for delimiter in "\t;|,"
    ] + [{n: line.split() for n, line in numbered.items()}]
    # A comma may be a decimal mark and a space part of a name, so they lose a tie.
    table = max(tables, key=lambda rows: sum(map(_has_weight, rows.values())))
    data = [n for n, row in table.items() if _has_weight(row)]
    if not data:
        raise InputError("it has no row with a name and a weight")
    above = [n for n, row in table.items() if n < data[0] and any(row[1:])]
    named = [n for n in above if any(_KEY.fullmatch(cell.lower()) for cell in table[n])]
    first = (named or above or data[:1])[-1]
    table = {n: row for n, row in table.items() if n >= first and any(row)}
    # Notes stand apart from the table, or in a line of one cell.
    end = next(n for n in count(data[-1]) if n not in table or len(table[n]) == 1)
    table = {n: row for n, row in table.items() if n < end}
    width = max(map(filled_width, table.values()))
    if wide := [n for n, row in table.items() if filled_width(row) > len(table[first])]:
        raise InputError(f"line {wide[0]} has more cells than the header: quote a decimal comma")
    columns = zip(*((row + [""] * width)[:width] for row in table.values()), strict=True)
    kept = [column for column in columns if any(column)]
    counts = [str(number) for number in range(len(table))]
    if len(kept) > 2 and not kept[0][0] and list(kept[0][1:]) in (counts[:-1], counts[1:]):
        del kept[0]  # The row numbers of pandas or R.
    return dict(zip(table, map(list, zip(*kept, strict=True)), strict=True))


def _has_weight(row: list[str]) -> bool:
    return sum(map(bool, row)) > 1 and any(map(numbers.is_number, row))


def _weights(table: Table) -> Weights:
    entries = list(_entries(table))
    cells = [cell for *_, cell in entries]
    proofs, _ = numbers.count_marks(cells)
    decimal = next(iter(proofs)) if len(proofs) == 1 else None
    shares = {portfolio for _, portfolio, _, cell in entries if "%" in cell}
    sides = _sides(table)
    weights: Weights = {}
    for line, portfolio, key, cell in entries:
        try:
            weight = numbers.parse_number(cell, decimal)
        except Unreadable as error:
            cause = re.sub(r": give --decimal.*", ": write it with no thousands mark", str(error))
            raise InputError(f"line {line}: {cause}") from None
        if math.isnan(weight) and cell not in _NONE:
            raise InputError(f"line {line}: {quoted(cell)} is not a number")
        if portfolio in shares and "%" not in cell and abs(weight) > 1:
            raise InputError(f"line {line}: {quoted(cell)} lacks the % sign that others have")
        weight = math.copysign(weight, sides[line]) if line in sides else weight
        held = weights.setdefault(portfolio, {})
        sums_up = bool(held) and math.isclose(weight, sum(held.values()), abs_tol=_ROUNDING)
        if math.isnan(weight) or (sums_up and (not key or _TOTAL.fullmatch(key.lower()))):
            continue
        if not key or not portfolio:
            raise InputError(f"line {line}: the weight {quoted(cell)} lacks its key or portfolio")
        if key in held:
            raise InputError(f"line {line}: {quoted(key)} comes twice in {quoted(portfolio)}")
        held[key] = weight
    return {
        name: keys for name, keys in weights.items() if keys and not _TOTAL.fullmatch(name.lower())
    }


def _sides(table: Table) -> dict[int, int]:
    """The sign of each line's weights, if a column says long or short."""
    _, *rows = table.items()
    for column in zip(*(row for _, row in rows), strict=True):
        if {cell.lower() for cell in column if cell} <= _SIGNS.keys():
            lines = zip(rows, column, strict=True)
            return {line: _SIGNS[cell.lower()] for (line, _), cell in lines if cell}
    return {}


def _entries(table: Table) -> Iterator[tuple[int, str, str, str]]:
    """Yield the line, the portfolio, the key and the weight's cell of each entry."""
    (line, header), *rows = table.items()
    words = [cell.lower() for cell in header]
    key, portfolio, weight = (_find(kind, words) for kind in (_KEY, _PORTFOLIO, _WEIGHT))
    if _has_weight(header) and header[0] and key is portfolio is None:
        if len(header) > 2:
            raise InputError("it needs a header that names its columns, as in key,growth,income")
        key, weight, rows = 0, 1, [(line, header), *rows]
    texts = [i for i in range(len(header)) if not any(numbers.is_number(r[i]) for _, r in rows)]
    if weight is not None and portfolio is None and key is not None:
        # Beside the keys, a column of text names portfolios if it tells a key's rows apart.
        keys = [row[key] for _, row in rows]
        others = [i for i in texts if i != key] if len(set(keys)) < len(keys) else []
        portfolio = others[0] if others else None
    if key is None and (portfolio is None or weight is not None):
        key = next((i for i in texts if i != portfolio), 0 if len(rows) > 1 else None)
        if weight is None and len(rows) < len(header) - len(texts):
            key, portfolio = None, key  # With no word for it, the longer side holds the keys.
    figures = [i for i in range(len(header)) if i not in (*texts, key, portfolio)]
    if weight is None and (other := _find(_NO_WEIGHT, words)) is not None:
        raise InputError(
            f"the column {quoted(header[other])} is no portfolio: add one called weight"
        )
    unused = [header[i] for i in range(len(header)) if i not in (key, portfolio, weight)]
    if weight is not None and unused:
        log.info("--weights: not taken as portfolios: %s", ", ".join(map(quoted, unused)))
    name = ONLY
    for line, row in rows:
        name = name if portfolio is None else row[portfolio] or name  # As in merged cells.
        for i in figures if weight is None else [weight]:
            cell = row[i]
            if i == weight and not cell and key is not None and row[key]:
                raise InputError(f"line {line}: {quoted(row[key])} has no weight: write 0 for none")
            if i == weight and "%" in header[i] and "%" not in cell and numbers.is_number(cell):
                cell += "%"
            if key is None:
                yield line, name, header[i], cell
            else:
                own = portfolio is weight is None
                yield line, header[i] if own else name, numbers.unwrapped(row[key]), cell


def _find(kind: re.Pattern[str], words: list[str]) -> int | None:
    return next((index for index, word in enumerate(words) if kind.fullmatch(word)), None)
