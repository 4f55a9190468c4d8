"""Starting a stream from a saved fit."""

import json
import logging
import os
from pathlib import Path
from typing import Any

from streamvol.engine.options import resolve
from streamvol.errors import InputError, SettingsError, StateError
from streamvol.text import quoted

log = logging.getLogger(__name__)

FORMAT = 1
_SAMPLING = ("input", "every", "max_gap", "season", "timezone")
_FIELDS = {"model": str, "settings": dict, "params": dict, "variance": int | float}


def start_settings(
    model: str, settings: dict[str, Any], params: dict[str, Any], variance: float
) -> dict[str, Any]:
    if model == "sv" and isinstance(params.get("psi"), list):
        raise SettingsError("a stream runs sv with one or two lags: fit it with p=1 or p=2")
    # tgarch would take a given beta as known, and a fitted one is only an estimate.
    estimates = {"relearn": True} if model == "tgarch" else {}
    return estimates | settings | params | {"initial_variance": variance}


def warm_options(path: str | os.PathLike[str], given: dict[str, Any]) -> dict[str, Any]:
    """The options that the user gave to ``run``, over those that start it from this fit."""
    fit = _read(path)
    given = {name: value for name, value in given.items() if value is not None}
    if given.get("model", fit["model"]) != fit["model"]:
        raise SettingsError(
            f"the fit is of the model {quoted(fit['model'])}, not {quoted(given['model'])}: "
            "leave --model out"
        )
    sampling = {name: fit["sampling"][name] for name in _SAMPLING if name in fit["sampling"]}
    if "every" in given:
        sampling.pop("max_gap", None)
    start = start_settings(fit["model"], fit["settings"], fit["params"], fit["variance"])
    options = {"model": fit["model"], "warmup": 0} | sampling | given
    options["set"] = start | dict(given.get("set", {}))
    resolved = resolve(options)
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
