"""Turns a saved fit into the options that start a stream from it."""

import json
import logging
import math
import os
from pathlib import Path
from typing import Any

from streamvol.errors import InputError, SettingsError, StateError
from streamvol.models.registry import model_spec
from streamvol.options.engine import Options, resolve
from streamvol.text import counted, quoted

log = logging.getLogger(__name__)

FORMAT = 1  # The version of the JSON that `Fit.save` writes.
_REACH = 7.0  # A round limit on the logarithm of the backcast over the forecast.
_SAMPLING = ("input", "every", "max_gap", "season", "timezone", "day_end", "calendar", "bar_stamp")
_FIELDS = {"model": str, "settings": dict, "params": dict, "variance": int | float}


def start_settings(
    model: str, settings: dict[str, Any], params: dict[str, Any], variance: float
) -> dict[str, Any]:
    """The settings of a model that starts at a fit's parameters, with this variance as its past."""
    if model == "sv" and isinstance(params.get("psi"), list):
        raise SettingsError("a stream runs sv with one or two lags: fit it with p=1 or p=2")
    # tgarch would take a given beta as known, and a fitted one is only an estimate.
    estimates = {"relearn": True} if model == "tgarch" else {}
    return estimates | settings | params | {"initial_variance": variance}


def backcast(
    model: str, settings: dict[str, Any], params: dict[str, Any], variance: float
) -> float:
    """The past variance after which the model's first forecast is ``variance``, if there is one."""
    from scipy.optimize import brentq

    def excess(log_ratio: float) -> float:
        start = start_settings(model, settings, params, variance * math.exp(log_ratio))
        first = model_spec(model, start | {"learn": False}).template["variance"].item()
        return math.log(first / variance)

    try:
        if abs(excess(0.0)) < 1e-12:
            return variance
        return variance * math.exp(brentq(excess, -_REACH, _REACH, xtol=1e-13))
    except (SettingsError, ValueError):  # The fit cannot start a stream, or there is no root.
        return variance


def warm_options(path: str | os.PathLike[str], given: dict[str, Any]) -> dict[str, Any]:
    """Return the options of ``run`` that the fit implies, overridden by those that were given."""
    fit = _read(path)
    given = {name: value for name, value in given.items() if value is not None}
    if given.get("model", fit["model"]) != fit["model"]:
        raise SettingsError(
            f"the fit is of the model {quoted(fit['model'])}, not {quoted(given['model'])}: "
            "leave --model out"
        )
    sampling = {name: fit["sampling"][name] for name in _SAMPLING if name in fit["sampling"]}
    if "every" in given:
        sampling = {n: x for n, x in sampling.items() if n not in ("max_gap", "day_end")}
    # A fit of the first release has no backcast, and saved state may rest on how it started.
    past = fit.get("backcast") or fit["variance"]
    start = start_settings(fit["model"], fit["settings"], fit["params"], past)
    options = {"model": fit["model"], "warmup": 0} | sampling | given
    options["set"] = start | dict(given.get("set", {}))
    if given.get("disturbance") and fit["model"] != "multirate":
        raise SettingsError(
            f"--disturbance needs the model multirate, and the fit is of {quoted(fit['model'])}"
        )
    resolved = resolve(options)
    _check_settings(resolved, start, given.get("set", {}))
    for name in ("input", "every"):
        if sampling.get(name, getattr(resolved, name)) != getattr(resolved, name):
            log.warning(
                "the fit was made with --%s %s: it suits this run only if the steps are as long "
                "and in the same units",
                name,
                quoted(sampling[name]),
            )
    if fit.get("converged") is False:
        log.warning("the fit had not converged")
    return options


def _check_settings(resolved: Options, start: dict[str, Any], given: dict[str, Any]) -> None:
    """Refuse flags that conflict with the fit, naming the flag and not the fit's own setting."""

    def fault(settings: dict[str, Any]) -> str | None:
        try:
            model_spec(resolved.model, settings)
        except SettingsError as error:
            return str(error)
        return None

    if cause := fault(start):
        raise InputError(f"the fit of --warm-start cannot be used: {cause}")
    cause = fault(resolved.model_settings())
    fitted = model_spec(resolved.model, start).settings.regressors
    if resolved.regressors != fitted and (fitted or cause):
        raise SettingsError(
            f"the fit of --warm-start has {counted(fitted, 'explanatory variable')}, and "
            f"--regressor names {resolved.regressors}: give the same fields to `fit` and to `run`"
        )
    # A setting that is wrong with or without the fit is left to the usual error message.
    if cause and cause != fault(given):
        named = [name for name in given if fault(start | {name: given[name]})] or list(given)
        flags = " ".join(f"--set {quoted(f'{name}={given[name]}')}" for name in named)
        raise SettingsError(
            f"{flags} does not go with the fit of --warm-start ({cause}): "
            "leave it out, or fit again with it"
        )


def _read(path: str | os.PathLike[str]) -> dict[str, Any]:
    name = quoted(path, 200)
    try:
        fit = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{name} is not JSON: write it with `streamvol fit --json`") from None
    if not isinstance(fit, dict):
        fit = {}
    if isinstance(fit.get("format"), int) and fit["format"] > FORMAT:
        raise StateError(f"{name} was written by a later release of streamvol")
    fit.setdefault("sampling", {})
    for field, kind in (_FIELDS | {"sampling": dict}).items():
        if not isinstance(fit.get(field), kind):
            raise InputError(f"{name} is not what `streamvol fit --json` writes: it lacks {field}")
    return fit
