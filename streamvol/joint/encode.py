"""Joint records as JSON, CSV or a data frame, for the sinks."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import orjson
import polars as pl

from streamvol.joint.options import JointOptions
from streamvol.joint.portfolios import FIGURES
from streamvol.sinks import encode, jsonl

MESSAGE_KEY = "joint"  # One key keeps a topic's records in order, however many partitions it has.

_NAMES = pl.List(pl.String)
_SHARES = pl.List(pl.Struct({"key": pl.String, "share": pl.Float64}))
_PORTFOLIO: dict[str, Any] = {
    "name": pl.String,
    **dict.fromkeys(FIGURES, pl.Float64),
    "shares": _SHARES,
}
_ALWAYS: dict[str, Any] = {"seq": pl.Int64, "time": pl.String, "ready": pl.Boolean}
_ALWAYS |= {"mean_correlation": pl.Float64, "alarms": _NAMES, "conditions": _NAMES, "blame": _NAMES}


@dataclass(frozen=True, slots=True)
class JointRecords:
    """A batch for a sink. The options say which fields there are, even where it is empty."""

    records: list[dict[str, Any]]
    options: JointOptions

    def __len__(self) -> int:
        return len(self.records)

    def record_keys(self) -> list[str]:
        return [MESSAGE_KEY] * len(self)

    def json_messages(self) -> list[bytes]:
        written = (orjson.dumps(one, option=orjson.OPT_SERIALIZE_NUMPY) for one in self.records)
        return list(map(jsonl.escape_controls, written))

    def csv_rows(self) -> tuple[bytes, bytes]:
        names = list(_ALWAYS)
        for name, keys in self.options.weights.items():
            fields = [*FIGURES, *(f"shares.{key}" for key in keys)]
            names += [f"portfolios.{name}.{field}" for field in fields]
        return _csv([map(encode.cell_text, names)]), _csv(map(self._cells, self.records))

    def _cells(self, record: dict[str, Any]) -> Iterator[object]:
        for name in _ALWAYS:
            if isinstance(value := record[name], list):
                value = encode.cell_text("; ".join(value))
            yield str(value).lower() if name == "ready" else value
        for portfolio in record.get("portfolios", ()):
            yield from (portfolio[figure] for figure in FIGURES)
            yield from map((portfolio["shares"] or {}).get, self.options.weights[portfolio["name"]])

    def record_frame(self) -> pl.DataFrame:
        schema, rows = dict(_ALWAYS), list(map(plain, self.records))
        if self.options.matrix:
            schema |= {"keys": _NAMES, "covariance": pl.List(pl.List(pl.Float64))}
        if self.options.weights:
            schema["portfolios"] = pl.List(pl.Struct(_PORTFOLIO))
            rows = [row | {"portfolios": list(map(_listed, row["portfolios"]))} for row in rows]
        time = pl.col("time").str.to_datetime("%+", time_unit="ns", time_zone="UTC")
        return pl.DataFrame(rows, schema).with_columns(time)


def plain(record: dict[str, Any]) -> dict[str, Any]:
    """The record with its covariance as lists."""
    return record | {"covariance": record["covariance"].tolist()} if "keys" in record else record


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _listed(portfolio: dict[str, Any]) -> dict[str, Any]:
    shares = (portfolio["shares"] or {}).items()
    return portfolio | {"shares": [{"key": key, "share": share} for key, share in shares]}
