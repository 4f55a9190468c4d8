import json
from pathlib import Path

import pytest

PARAMS = {"omega": 1e-6, "alpha": 0.1, "beta": 0.8}


@pytest.mark.parametrize(
    ("settings", "flags", "cause"),
    [
        ({"mean": "zero"}, "--regressor x", "has 0 explanatory variables, and --regressor names 1"),
        ({"regressors": 1}, "", "has 1 explanatory variable, and --regressor names 0"),
        ({"mean": "constant"}, "--set learn=0 --set lags=2", "error: --set 'lags=2' does not go"),
        ({"dist": "t", "nu": 5}, "--set dist=normal", "'dist=normal' does not go with the fit"),
        ({}, "--set p=2", "--set 'p=2' does not go with the fit"),
        ({}, "--set oops=2", "error: there is no garch setting 'oops'"),
        ({}, "--disturbance x", "the fit is of 'garch'"),
        ({"nu": 5}, "--set learn=0", "the fit of --warm-start cannot be used"),
    ],
)
def test_the_flag_at_odds_with_the_fit_is_named(run, monkeypatch, settings, flags, cause):
    monkeypatch.delenv("STREAMVOL_MODEL")
    fit = {"model": "garch", "settings": settings, "params": PARAMS, "variance": 1e-4}
    Path("fit.json").write_text(json.dumps(fit))
    status, out, err = run("-", "--warm-start", "fit.json", *flags.split(), stdin="price,x\n1,2\n")
    assert (status, out) == (2, "")
    assert cause in err
