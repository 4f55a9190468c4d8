"""The job of pandas_ewma.py, in polars. It holds the whole file in memory."""

import sys

import polars as pl

value, variance, volatility = pl.col("value"), pl.col("variance"), pl.col("variance").sqrt()
ticks = pl.scan_csv(sys.argv[1], schema_overrides={"key": pl.Categorical})
steps = ticks.with_columns(value=pl.col("price").log().diff().over("key")).drop_nulls("value")
steps = steps.with_columns(
    variance=(value**2).ewm_mean(alpha=0.06, adjust=False).over("key"),
    seq=value.cum_count().over("key"),
)
steps.select(
    "key",
    "seq",
    "time",
    model=pl.lit("ewma"),
    value=value,
    z=value / volatility.shift().over("key"),
    mean=0.0,
    variance=variance,
    volatility=volatility,
    value_at_risk=2.3263 * volatility,
    expected_shortfall=2.6652 * volatility,
    ready=pl.col("seq") > 100,
    alarms=pl.lit([], pl.List(pl.String)),
).sink_ndjson(sys.argv[2])
