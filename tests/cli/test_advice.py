"""What a run says when its input is not what it was taken for."""

from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["Temperature (degC)", "Temp [C]", "°C", "P (bar)"])
def test_a_unit_does_not_pass_for_a_price(run, name):
    assert "as prices" in run("-", stdin=f"time,{name}\n2026-01-05,181.96\n").err


def test_a_feeds_short_name_is_a_price(run):
    assert "as prices" not in run("-", stdin='{"s": "KO", "c": 61.5}\n').err
