"""What the methods for sv share: the classical model, and its form in continuous time."""

import math
from typing import Any

from streamvol.errors import SettingsError
from streamvol.models.registry import model_spec
from streamvol.offline.estimation.result import Fit

_CLASSICAL = {"dist": "normal", "leverage": False, "components": 1}
_PARAMETERS = ("level", "phi", "psi", "sigma")


def classical_settings(method: str, settings: dict[str, Any]) -> Any:
    """Check that the settings ask for one lag, normal noise and no leverage, and hold nothing."""
    if held := [name for name in _PARAMETERS if name in settings]:
        raise SettingsError(f"{method} cannot hold {held[0]}: leave it out, or use the method mle")
    parsed: Any = model_spec("sv", _CLASSICAL | settings).settings
    if any(getattr(parsed, name) != value for name, value in _CLASSICAL.items()):
        raise SettingsError(
            f"{method} fits sv with dist=normal, leverage=false and components=1: "
            "for the others use the method mle"
        )
    if parsed.p != 1:
        raise SettingsError(f"{method} fits sv with p=1: for more lags use the method mle or mcmc")
    return parsed


def add_continuous_time(fit: Fit) -> None:
    """Add the Ornstein-Uhlenbeck process of which the fitted log-variance is an exact sample.

    That is ``dl = mean_reversion (level - l) dt + vol_of_vol dW``, with a step as the unit of time.
    There is none for several lags, or for a ``phi`` that is not positive.
    """
    phi, fit.detail["continuous"] = fit.params["phi"], None
    if "psi" not in fit.params and phi > 0:
        rate = -math.log(phi)
        fit.detail["continuous"] = {
            "mean_reversion": rate,
            "half_life": math.log(2) / rate,
            "vol_of_vol": fit.params["sigma"] * math.sqrt(2 * rate / (1 - phi * phi)),
        }
