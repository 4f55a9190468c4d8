"""`Model`, the public forecaster of one series: a `ModelSpec` and one record of state."""

import operator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamvol import envelope
from streamvol.errors import InputError, NotReadyError, SettingsError
from streamvol.jit import Rows, Vector
from streamvol.models.common import arrays, driver, storage
from streamvol.models.common.driver import FORECASTS, MAX_VALUE, NO_HORIZON
from streamvol.models.common.input_checks import warn_if_newest_first, warn_if_prices
from streamvol.models.common.settings import Settings
from streamvol.models.common.spec import ModelSpec, Sample, first_row
from streamvol.text import quoted

MAX_HORIZON = 10_000  # A round limit on the time and memory of one forecast.
_CHUNK = 4096  # Steps in a kernel call, a round figure: the cost of a call against buffer size.
# `driver.sweep` saves some 10 ns a step: worth a compilation for a long array of a light model.
_SWEEP_STEPS, _SWEEP_BYTES = 100_000, 768


class ModelState(NamedTuple):
    """The inside of a `Model`, which `state_of` gives to the rest of the package.

    ``row`` is the series' record. ``step`` and ``forecast`` are the step that `Model.learn_one`
    last took without ``x`` or ``fine``, and the forecast that it made.
    """

    spec: ModelSpec[Settings]
    row: Rows
    step: Rows
    forecast: Rows


class Model:
    """A forecaster of the variance of one series, which learns as each value arrives.

    This is the base class of every model. Make one with `streamvol.model`, or with a subclass such
    as `streamvol.GARCH`. For many series, or for prices and times, use `streamvol.Engine`.

    Each model splits a value ``y`` into a conditional mean and a residual ``e``::

        y = mu + sum ar_i y_{-i} + sum coefficients_k x_k + e,   e = sqrt(h) z

    ``x`` holds explanatory variables, ``z`` is noise of unit variance, and the subscript ``-i``
    means ``i`` steps ago. Models differ in their equation for the variance ``h``. They start with
    no data and update their parameters at each step, in constant time and memory, most of them by
    the recursive prediction error method [1].

    Parameters
    ----------
    **settings
        Those below, and the model's own. None is needed. Where a list is expected, one number or
        text such as ``"0.05,0.02"`` will do.
    learn
        Whether the parameters adapt (default True). Given parameters are then only where learning
        starts. False holds them fixed, and turns off the guards against outliers, stuck values
        and changes of scale.
    forgetting
        The forgetting factor, from 0.9 to 1 (default 0.9995). The parameters reflect about the
        last ``1 / (1 - forgetting)`` steps.
    initial_variance
        The variance, and the squared residuals, before the first value. By default it follows
        from given parameters where it can, and otherwise the forecast starts as the mean square
        of the first 20 residuals.
    mean
        The conditional mean: ``"zero"`` (default), ``"constant"`` or ``"ar"``. Giving ``mu`` or
        explanatory variables implies a constant, and giving lags implies an autoregression.
    lags
        The order of the autoregression, up to 32 (default 0, or 1 with ``mean="ar"``).
    regressors
        The number of explanatory variables, up to 32 (default 0).
    mu
        The intercept of the mean (default: learned).
    ar
        The coefficient of each lag (default: learned). Its length implies ``lags``.
    coefficients
        The coefficient of each explanatory variable (default: learned). Its length implies
        ``regressors``.
    dist
        The distribution of ``z``: ``"normal"``, Student's ``"t"``, Hansen's ``"skewt"`` [2], or
        the generalised error distribution, ``"ged"``. The default is normal, except in `Auto`,
        `TGARCH` and `RSGARCH`, where it is t. `SV` and `RSGARCH` have no skewed t.
    nu
        The degrees of freedom of either t distribution, above 2 (default: learned, from 8, or
        from 12 in `SV`). For a GED it is the shape, above 0.5 and up to 50, where 2 is the normal
        and 1 is Laplace's distribution (default: learned, from 1.5).
    skew
        The skew of the skewed t, between -1 and 1 (default: learned, from 0).

    Raises
    ------
    SettingsError
        If a setting is unknown, out of range, or at odds with another.

    Examples
    --------
    >>> import streamvol
    >>> model = streamvol.model("garch")
    >>> for value in [0.5, -1.0, 1.5, -0.5]:
    ...     model.learn_one(value)
    >>> [round(variance, 2) for variance in model.forecast(horizon=2)]
    [0.94, 0.94]

    References
    ----------
    [1] Ljung, L. and Söderström, T. (1983). Theory and Practice of Recursive Identification.
    MIT Press.

    [2] Hansen, B. E. (1994). Autoregressive conditional density estimation. International
    Economic Review 35(3), 705-730.
    """

    name: ClassVar[str]
    _spec_class: ClassVar[type[ModelSpec[Settings]]]

    def __init_subclass__(cls, spec: type[ModelSpec[Settings]] | None = None) -> None:
        if spec:
            cls.name, cls._spec_class = spec.name, spec

    def __init__(self, **settings: Any) -> None:
        self._spec = spec = self._spec_class(settings)
        self._state = state = spec.template.copy()
        # The buffers of a single step are made once: that is most of what makes learn_one cheap.
        step, out = driver.plain_steps(1), np.empty(1, FORECASTS)
        self._inside, self._input_count = ModelState(spec, state, step, out), spec.input_count
        self._one_value: Any = step["value"].data
        self._variance: Any = state["variance"].data
        self._one_call = (state, step, np.empty((1, 0)), out, NO_HORIZON, state[:0], False)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings as plain values, with their defaults. Unset ones are left out.

        Examples
        --------
        >>> import streamvol
        >>> settings = streamvol.model("garch", dist="t").settings
        >>> settings["dist"], settings["forgetting"], "omega" in settings
        ('t', 0.9995, False)
        """
        return self._spec.stored_settings()

    @property
    def params(self) -> dict[str, Any]:
        """The current parameters, in the units of the data and named as the settings are.

        One that is not known yet is None. Once known, they can be the settings of another model.

        Examples
        --------
        >>> import streamvol
        >>> model = streamvol.model("garch")
        >>> model.params
        {'omega': None, 'alpha': 0.08, 'beta': 0.9}
        >>> variances = model.learn_many(model.simulate(1000, seed=1).values)
        >>> streamvol.model("garch", **model.params, learn=False)
        GARCH(learn=False, omega=..., alpha=[...], beta=[...])
        """
        return dict(first_row(self._spec.param_columns(self._state)))

    @property
    def detail(self) -> dict[str, Any]:
        """The `params` and the model's other internal values, as ``--detail`` shows them.

        Examples
        --------
        >>> import streamvol
        >>> list(streamvol.model("rsgarch").detail)
        ['params', 'filtered', 'predicted', 'regime_variances', 'viterbi']
        """
        return dict(first_row(self._spec.detail_columns(self._state)))

    @property
    def mean(self) -> float:
        """The forecast of the next value, which is its conditional mean.

        Examples
        --------
        >>> import streamvol
        >>> model = streamvol.model("garch", mean="constant")
        >>> variances = model.learn_many([9.0, 11.0] * 100)
        >>> round(model.mean, 1)
        10.0
        """
        return float(self._state["mean"][0])

    def learn_one(self, y: float, x: Any = None, *, fine: Any = None) -> None:
        """Take in one value, and update the parameters and the forecast.

        Parameters
        ----------
        y
            The next return or reading.
        x
            This step's explanatory variables, if the model has any: a sequence, or a dict, which
            is read in the sorted order of its keys. For `Multirate` with ``m`` set, the period's
            disturbances follow them, oldest first.
        fine
            The returns over the parts of this step's period, if they are known. `Multirate`, `HAR`
            and `Auto` use them, and other models ignore them.

        Raises
        ------
        InputError
            If a number is not finite or is beyond 1e100 in size, or ``x`` has the wrong length.
            The model is then unchanged.

        Examples
        --------
        >>> import streamvol
        >>> model = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8, learn=False)
        >>> model.learn_one(2.0)
        >>> round(model.forecast()[0], 3)
        1.3
        """
        try:
            valid = -MAX_VALUE <= y <= MAX_VALUE
            self._one_value[0] = y
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"the value must be one number, not {quoted(y)}") from None
        if not valid:
            raise arrays.not_finite("the value", y)
        if x is None and fine is None and not self._input_count:
            driver.advance(*self._one_call)
        else:
            row = None if x is None or not (self._input_count or len(x)) else arrays.one_row(x)
            self.learn_many([y], row, fine=None if fine is None else [fine])

    def learn_many(self, values: Any, x: Any = None, *, fine: Any = None) -> Vector:
        """Take in values in order. This equals `learn_one` on each, and is much faster.

        Parameters
        ----------
        values
            The returns or readings, oldest first. A warning is logged for a Series whose dates
            fall, and for first values that look like prices.
        x
            As in `learn_one`, as a matrix with a row for each value.
        fine
            As in `learn_one`, as a matrix with a row for each value.

        Returns
        -------
        An array whose element ``t`` is the variance forecast made after ``values[t]``. Compare it
        with ``values[t + 1]``.

        Raises
        ------
        InputError
            If a number is not finite or is beyond 1e100 in size, or the shapes do not agree. The
            model is then unchanged.

        Examples
        --------
        >>> import streamvol
        >>> model = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8, learn=False)
        >>> model.learn_many([2.0, 0.0, -1.0]).round(3).tolist()
        [1.3, 1.14, 1.112]
        """
        warn_if_newest_first(values)
        values = arrays.finite(values, "values", 1)
        if (
            self._spec.settings.mean == "zero"
            and not self._input_count
            and not self._state["steps"][0]
        ):
            warn_if_prices(values)
        size = len(values)
        inputs = np.empty((size, 0)) if x is None else arrays.finite(x, "x", 2)
        if inputs.shape != (size, self._input_count):
            raise InputError(
                f"x must hold {self._input_count} number(s) for each of the {size:,} value(s), "
                f"not the shape {inputs.shape}: one for each of the setting regressors, "
                "and for multirate m more"
            )
        if fine is None and size >= _SWEEP_STEPS and self._state.itemsize <= _SWEEP_BYTES:
            driver.sweep(self._state, values, inputs, variances := np.empty(size))
            return variances
        batch, variances = driver.plain_steps(min(size, _CHUNK)), np.empty(size)
        if fine is not None:
            fine = arrays.finite(fine, "fine", 2)
            if len(fine) != size:
                raise InputError(f"fine has {len(fine):,} rows for {size:,} values")
            batch["fine_count"] = fine.shape[1]
        for start in range(0, size, _CHUNK):
            part = slice(start, start + _CHUNK)
            steps = batch[: len(values[part])]
            steps["value"] = values[part]
            if fine is not None:
                steps["realised"] = np.square(fine[part]).cumsum(axis=1)[:, -1:].sum(axis=1)
            variances[part] = driver.run_series(self._state, steps, inputs[part])["variance"]
        return variances

    def forecast(self, horizon: int = 1, xs: Any = None) -> list[float]:
        """Forecast the variance of each of the next steps. The model does not change.

        Parameters
        ----------
        horizon
            How many steps, from 1 (default) to 10,000.
        xs
            Ignored. It is there because river's forecasters take it.

        Returns
        -------
        A list of variances, the next step's first. Each is that of one step, not of a sum of steps.

        Raises
        ------
        NotReadyError
            If the model has seen no value, and its settings give no variance to start from.
        SettingsError
            If ``horizon`` is not a whole number in its range.

        Examples
        --------
        >>> import streamvol
        >>> model = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8, learn=False)
        >>> model.learn_one(2.0)
        >>> [round(variance, 3) for variance in model.forecast(horizon=3)]
        [1.3, 1.27, 1.243]
        """
        variance = self._variance[0]
        if variance == 0:
            raise NotReadyError(f"{self.name} is not ready: it has seen no value yet")
        if horizon == 1:
            return [variance]
        out = np.empty(_count(horizon, "horizon", 1, MAX_HORIZON))
        driver.look_ahead(self._state, 0, out)
        variances: list[float] = out.tolist()
        return variances

    def simulate(self, steps: int, seed: int | None = None) -> Sample:
        """Draw a series from the parameters in the settings. The model does not change.

        What the model has learned plays no part: to draw from that, pass its `params` to a new
        model. Where the settings imply no variance, it is 1e-4, like that of a daily return.

        Parameters
        ----------
        steps
            The length of the series.
        seed
            The seed of the random numbers. By default each call draws a different series.

        Returns
        -------
        A `Sample`, with the ``values``, their true ``variances``, and any ``extra`` columns.

        Raises
        ------
        SettingsError
            If ``steps`` is negative or not a whole number.

        Examples
        --------
        >>> import streamvol
        >>> sample = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8).simulate(3, seed=1)
        >>> sample.values.round(2).tolist(), sample.variances.round(2).tolist()
        ([0.35, 0.78, 0.31], [1.0, 0.91, 0.89])
        """
        return self._spec.simulate(_count(steps, "steps", 0, 2**40), np.random.default_rng(seed))

    def to_bytes(self) -> bytes:
        """Save the model's settings and all that it has learned.

        Returns
        -------
        Bytes from which `streamvol.from_bytes` makes the model again, in this or a later release.

        Examples
        --------
        >>> import streamvol
        >>> model = streamvol.model("garch")
        >>> model.learn_one(0.01)
        >>> streamvol.from_bytes(model.to_bytes()).forecast() == model.forecast()
        True
        """
        header = {
            "model": self.name,
            "settings": self.settings,
            "layout": storage.describe(self._state.dtype),
        }
        return envelope.seal("model", header, storage.stored(self._state).tobytes())

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        header, payload = envelope.unseal("model", data)
        Model.__init__(self, **header["settings"])
        stored = np.frombuffer(payload, storage.stored_dtype(header["layout"]))
        self._state[:] = storage.restore(stored, self._spec.template)

    def __repr__(self) -> str:
        given = self._spec.given_settings()
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in given.items())})"


def state_of(model: Model) -> ModelState:
    """Give the rest of the package a model's spec and records, which are not public."""
    return model._inside  # noqa: SLF001


def _count(value: Any, name: str, low: int, high: int) -> int:
    """Check that an argument is a whole number in a range, and return it."""
    try:
        if low <= (number := operator.index(value)) <= high:
            return number
    except TypeError:
        pass
    raise SettingsError(
        f"{name} must be a whole number from {low} to {high:,}, not {quoted(value)}"
    )
