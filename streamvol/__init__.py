"""Real-time variance forecasts from streams of ticks.

>>> import streamvol
>>> model = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8, learn=False)
>>> model.learn_one(2.0)
>>> [round(variance, 3) for variance in model.forecast(horizon=2)]
[1.3, 1.27]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamvol import moved as _moved  # noqa: F401 (it lets earlier releases' pickles load)
from streamvol.errors import (
    InputError,
    NotReadyError,
    SettingsError,
    StateError,
    StreamvolError,
)
from streamvol.models.registry import MODELS as _MODELS
from streamvol.models.registry import from_bytes
from streamvol.models.registry import model_class as _model_class

if TYPE_CHECKING:
    from streamvol.engine.engine import Engine
    from streamvol.joint.joint import Joint
    from streamvol.models.aparch import APARCH as APARCH
    from streamvol.models.auto import Auto as Auto
    from streamvol.models.common.model import Model
    from streamvol.models.egarch import EGARCH as EGARCH
    from streamvol.models.ewma import EWMA as EWMA
    from streamvol.models.figarch import FIGARCH as FIGARCH
    from streamvol.models.garch import ARCH as ARCH
    from streamvol.models.garch import GARCH as GARCH
    from streamvol.models.garch import GJR as GJR
    from streamvol.models.har import HAR as HAR
    from streamvol.models.multirate import Multirate as Multirate
    from streamvol.models.rsgarch import RSGARCH as RSGARCH
    from streamvol.models.sv import SV as SV
    from streamvol.models.tgarch import TGARCH as TGARCH

__version__ = "0.2.0"

__all__ = [
    "Engine",
    "InputError",
    "Joint",
    "Model",
    "NotReadyError",
    "SettingsError",
    "StateError",
    "StreamvolError",
    "from_bytes",
    "model",
]

# Imported on first use, so that the command line starts without numba.
_HOMES = {
    "Engine": "engine.engine",
    "Joint": "joint.joint",
    "Model": "models.common.model",
    **{path.split(":")[1]: f"models.{path.split(':')[0]}" for path in _MODELS.values()},
}


def model(name: str = "auto", /, **settings: Any) -> "Model":
    """Make a model that forecasts the variance of one series.

    Each model's class, such as `streamvol.GARCH`, gives its equation, its settings and its paper.
    For many series, or for prices and times, use an `Engine`.

    Parameters
    ----------
    name
        As ``--model`` takes it: ``auto``, ``ewma``, ``arch``, ``garch``, ``gjr``, ``egarch``,
        ``aparch``, ``figarch``, ``tgarch``, ``rsgarch``, ``sv``, ``multirate`` or ``har``.
    settings
        The model's settings, as ``--set`` takes them. None is needed.

    Returns
    -------
    A `Model` that has seen no value.

    Raises
    ------
    SettingsError
        If there is no such model or setting, or a setting is out of range.

    Examples
    --------
    >>> import streamvol
    >>> model = streamvol.model("gjr", dist="t")
    >>> model
    GJR(dist='t')
    >>> variances = model.learn_many([0.01, -0.02, 0.02])
    >>> round(model.forecast()[0], 6)
    0.0003
    """
    return _model_class(name)(**settings)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamvol' has no attribute {name!r}")
    return getattr(import_module(f"streamvol.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *_HOMES})
