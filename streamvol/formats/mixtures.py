"""Signs that rows which would be read as one series are several, or of several kinds."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise

import numpy as np
import orjson

from streamvol.errors import InputError
from streamvol.formats import words
from streamvol.formats.assemble import time_cells
from streamvol.formats.cells import Cells, as_list, shallow, to_numbers
from streamvol.formats.fields import Column
from streamvol.formats.layout import Layout
from streamvol.formats.messages import MessageDecoder
from streamvol.formats.paths import Path, leaves
from streamvol.text import quoted

log = logging.getLogger(__name__)


def refuse_mixed_series(layout: Layout, cells: Mapping[str, Cells], unused: list[Column]) -> None:
    """Several series read as one give nonsense, so ask about a column that seems to part them."""
    if layout.where:
        return
    values = to_numbers(cells[layout.prices[0]], layout.decimal, {})
    stamps = as_list(time_cells(layout, cells)) if layout.time else []
    times = [shallow(stamp) for stamp in stamps if stamp is not None]
    times_repeat = len(times) >= max(6, 1.8 * len(set(times)))
    for column in unused[:50]:
        labels = column.cells
        if not 2 <= len(set(labels)) <= len(labels) / 2 or column.word in ("side", "type"):
            continue
        if column.dated or (column.numeric and not _names_things(column)):
            continue
        groups = defaultdict(list)
        for label, value in zip(labels, values.tolist(), strict=True):
            groups[label].append(value)
        within = np.nansum([abs(b - a) for group in groups.values() for a, b in pairwise(group)])
        smoother = len(labels) >= 6 and 5 * within < np.nansum(np.abs(np.diff(values)))
        named = column.word in ("id", "name") and not column.numeric
        parts_times = times_repeat and len(set(zip(times, labels, strict=False))) == len(times)
        if named or smoother or parts_times:
            raise InputError(
                f"{quoted(column.name)} seems to tell several series apart: give "
                f"--key {quoted(column.name)}, or --key none if all rows are one series"
            )


def check_messages(sample: list[bytes], decoder: MessageDecoder, ask_for_key: bool) -> None:
    layout, found = decoder.layout, decoder.extract(sample)
    if layout.where or not found.rows:
        return
    parsed = {}
    for row in set(found.rows):
        with suppress(ValueError):
            parsed[row] = orjson.loads(sample[row])
    documents = list(parsed.values())
    if ask_for_key and layout.key in layout.optional and not any(found.cells[layout.key]):
        paths = [
            Path(name) for name in leaves(parsed.get(found.rows[0])) if name not in layout.fields
        ]
        unused = [
            Column(
                path.text,
                path.steps[-1],
                [str(shallow(path.find(parsed.get(row)))) for row in found.rows],
            )
            for path in paths[:50]
        ]
        refuse_mixed_series(layout, found.cells, unused)
    # A feed's tickers repeat the prices of its trades, which would then count twice.
    for name in ("type", "event", "e", "data.e"):
        kinds = {kind for d in documents if isinstance(kind := Path(name).find(d), str)}
        if len(kinds - {"heartbeat", "buy", "sell", "snapshot", "update"}) > 1:
            listed = ", ".join(map(quoted, sorted(kinds)[:6]))
            log.warning("messages of every %s are read (%s): see --where", quoted(name), listed)


def _names_things(column: Column) -> bool:
    return bool({"id", "code", "permno", "channel", "unit"} & set(words.parts(column.label)))
