"""The models by name. Each is imported when it is first asked for."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from streamvol import envelope
from streamvol.errors import SettingsError, StateError
from streamvol.text import choices, quoted

if TYPE_CHECKING:
    from streamvol.models.common.model import Model
    from streamvol.models.common.settings import Settings
    from streamvol.models.common.spec import ModelSpec

MODELS = {
    "auto": "auto:Auto",
    "ewma": "ewma:EWMA",
    "arch": "garch:ARCH",
    "garch": "garch:GARCH",
    "gjr": "garch:GJR",
    "egarch": "egarch:EGARCH",
    "aparch": "aparch:APARCH",
    "figarch": "figarch:FIGARCH",
    "tgarch": "tgarch:TGARCH",
    "rsgarch": "rsgarch:RSGARCH",
    "sv": "sv:SV",
    "multirate": "multirate:Multirate",
    "har": "har:HAR",
}


def check_name(name: str) -> str:
    """Return the name if a model has it, and otherwise raise a SettingsError."""
    if name not in MODELS:
        model, _, settings = str(name).partition(":")
        if model in MODELS and settings:
            raise SettingsError(
                f"only backtest takes a name such as {quoted(name)}. Here the name is {model}, and "
                "each setting is a --set NAME=VALUE, or a keyword in Python"
            )
        raise SettingsError(f"there is no model {quoted(name)}; {choices(str(name), MODELS)}")
    return name


def model_class(name: str) -> "type[Model]":
    """The public class of the model with this name, imported now if need be."""
    module, _, attribute = MODELS[check_name(name)].partition(":")
    return cast("type[Model]", getattr(import_module(f"streamvol.models.{module}"), attribute))


def model_spec(name: str, settings: Mapping[str, Any]) -> "ModelSpec[Settings]":
    """The model of this name with these settings, which are checked. Nothing is compiled yet."""
    return model_class(name)._spec_class(settings)  # noqa: SLF001


def check_stored(name: str, settings: Mapping[str, Any]) -> None:
    """Raise a StateError if this release cannot run the model that saved state names."""
    if name not in MODELS:
        raise StateError(f"the state is of a model that this release lacks: {quoted(name)}")
    try:
        model_spec(name, settings)
    except SettingsError as error:
        raise StateError(f"the state does not fit this release: {error}") from None


def from_bytes(data: bytes) -> "Model":
    """Restore a model that `Model.to_bytes` saved.

    It continues exactly as the saved model would have. Unlike unpickling, this runs no code that
    comes from the bytes.

    Parameters
    ----------
    data
        What `Model.to_bytes` returned, in this or an earlier release.

    Returns
    -------
    A `Model` of the same class, with the same settings and state.

    Raises
    ------
    StateError
        If the bytes are damaged, are not those of a model, or do not fit this release.

    Examples
    --------
    >>> import streamvol
    >>> model = streamvol.model("gjr", dist="t")
    >>> model.learn_one(0.5)
    >>> restored = streamvol.from_bytes(model.to_bytes())
    >>> restored, round(restored.forecast()[0], 3)
    (GJR(dist='t'), 0.25)
    """
    header, _ = envelope.unseal("model", data)
    check_stored(header["model"], header["settings"])
    model = object.__new__(model_class(header["model"]))
    model.__setstate__(data)
    return model
