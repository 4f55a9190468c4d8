"""`Fit`, the result of every method of estimation."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streamvol.models.common.model import Model
from streamvol.models.registry import model_class
from streamvol.offline.estimation import warm_start
from streamvol.offline.formatting import flattened, jsonable, number, paragraphs, sections, table

_HEADS = {
    "hessian": "s.e. Hessian",
    "outer_product": "s.e. outer product",
    "robust": "s.e. robust",
    "posterior": "posterior s.d.",
    "asymptotic": "s.e.",
}
_POSTERIOR = {
    "lower": ("2.5%", ".6g"),
    "upper": ("97.5%", ".6g"),
    "ess": ("ESS", ".0f"),
    "r_hat": ("R-hat", ".3f"),
}


@dataclass(repr=False, kw_only=True)
class Fit:
    """A fitted model, as `fit` returns it. Printing it gives a table of the estimates.

    Attributes
    ----------
    model
        The model's name. After fitting ``"auto"``, it is the model that was chosen.
    method
        The method of estimation.
    settings
        The settings that say which form of the model was fitted, such as ``dist`` and ``p``.
    params
        The parameters, held ones included, by the names that `streamvol.model` takes.
    std_errors
        The standard errors of the parameters, by kind.
    observations
        The number of steps in the likelihood.
    estimated
        The number of free parameters.
    log_likelihood
        The log-likelihood at the estimates. It is None for sv with more than two lags.
    aic, bic
        The information criteria. Lower is better.
    variance
        The forecast of the variance for the step after the last.
    converged
        Whether the search or the chains converged, or the sequential estimate was certified.
    notes
        Sentences on what to beware of, such as a parameter on a bound.
    detail
        What the method adds, such as ``persistence``, ``on_bound``, ``posterior`` or ``path``.
        A fit of sv has ``continuous``, the model in continuous time.
    sampling
        The options of ``run`` that made the steps from a file. It is empty for an array.
    draws
        After ``"mcmc"``, each parameter's draws, indexed by chain, sweep and any lag.

    Examples
    --------
    >>> import streamvol
    >>> from streamvol.offline import fit
    >>> truth = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8)
    >>> result = fit(truth.simulate(3000, seed=1).values, "garch")
    >>> result.model, result.observations, result.estimated, result.converged
    ('garch', 3000, 4, True)
    >>> round(result.log_likelihood, 1), round(result.variance, 2)
    (-4165.8, 1.33)
    >>> round(result.detail["persistence"], 2)
    0.9

    References
    ----------
    Bollerslev, T. and Wooldridge, J. M. (1992). Quasi-maximum likelihood estimation and
    inference in dynamic models with time-varying covariances. Econometric Reviews, 11(2),
    143-172.
    """

    model: str
    method: str
    settings: dict[str, Any]
    params: dict[str, Any]
    observations: int
    estimated: int
    log_likelihood: float | None
    variance: float
    converged: bool = True
    notes: list[str] = field(default_factory=list)
    detail: dict[str, Any] = field(default_factory=dict)
    sampling: dict[str, Any] = field(default_factory=dict)
    draws: dict[str, Any] = field(default_factory=dict)
    _errors: Callable[[], dict[str, Any]] = dict

    @cached_property
    def std_errors(self) -> dict[str, dict[str, Any]]:
        """The standard errors: for each kind, a dict shaped like `params`. Computed on first use.

        With ``H`` the negative Hessian of the log-likelihood and ``G`` the outer product of its
        scores, ``"mle"`` and ``"simulated"`` give three kinds, from these covariances::

            hessian: inv(H)      outer_product: inv(G)      robust: inv(H) G inv(H)

        The robust kind holds even if the noise has another distribution than was assumed. ``"ls"``
        on garch without a window gives only that kind, ``"mcmc"`` gives ``posterior``, ``"gmm"``
        and ``"indirect"`` give ``asymptotic``, and the other methods give none. A parameter that is
        held, or sits on a bound, has None.

        Examples
        --------
        >>> import streamvol
        >>> from streamvol.offline import fit
        >>> truth = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8)
        >>> result = fit(truth.simulate(3000, seed=1).values, "garch")
        >>> {kind: round(errors["alpha"], 3) for kind, errors in result.std_errors.items()}
        {'hessian': 0.016, 'outer_product': 0.018, 'robust': 0.014}

        References
        ----------
        Bollerslev, T. and Wooldridge, J. M. (1992). Quasi-maximum likelihood estimation and
        inference in dynamic models with time-varying covariances. Econometric Reviews, 11(2),
        143-172.
        """
        errors: dict[str, dict[str, Any]] = jsonable(self._errors())
        return errors

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, ``2 estimated - 2 log_likelihood``. Lower is better.

        It is None if there is no log-likelihood.

        Examples
        --------
        >>> import streamvol
        >>> from streamvol.offline import fit
        >>> truth = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8)
        >>> result = fit(truth.simulate(3000, seed=1).values, "garch")
        >>> round(result.aic, 1)
        8339.6

        References
        ----------
        Akaike, H. (1974). A new look at the statistical model identification. IEEE Transactions on
        Automatic Control, 19(6), 716-723.
        """
        return self._penalised(2)

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion, ``ln(observations) estimated - 2 log_likelihood``. Lower is better.

        It charges more for a parameter than `aic` does. It is None if there is no log-likelihood.

        Examples
        --------
        >>> import streamvol
        >>> from streamvol.offline import fit
        >>> truth = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8)
        >>> result = fit(truth.simulate(3000, seed=1).values, "garch")
        >>> round(result.bic, 1)
        8363.6

        References
        ----------
        Schwarz, G. (1978). Estimating the dimension of a model. The Annals of Statistics, 6(2),
        461-464.
        """
        return self._penalised(math.log(self.observations))

    def _penalised(self, penalty: float) -> float | None:
        value = self.log_likelihood
        return None if value is None else penalty * self.estimated - 2 * value

    def to_model(self, **settings: Any) -> Model:
        """Make an online model with the fitted parameters, to forecast what follows the series.

        The model's ``initial_variance`` is `variance`. That stands for the past variances and
        squares, so the first forecast is in general near `variance` but not equal to it. To make
        it so, pass the ``backcast`` of `to_dict` as ``initial_variance``.

        Parameters
        ----------
        **settings
            Settings that override the fit's. ``learn=False`` freezes the parameters.

        Examples
        --------
        >>> import streamvol
        >>> from streamvol.offline import fit
        >>> truth = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8)
        >>> result = fit(truth.simulate(3000, seed=1).values, "garch")
        >>> model = result.to_model(learn=False)
        >>> model.learn_one(3.0)
        >>> [round(variance, 2) for variance in model.forecast(horizon=2)]
        [2.12, 2.01]
        """
        start = warm_start.start_settings(self.model, self.settings, self.params, self.variance)
        return model_class(self.model)(**start | settings)

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain values, as ``streamvol fit --json`` prints it.

        It has ``format``, every attribute but `draws`, and ``backcast``: the ``initial_variance``
        with which the first forecast is `variance`. A number that is not finite is None.

        Examples
        --------
        >>> import streamvol
        >>> from streamvol.offline import fit
        >>> truth = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8)
        >>> result = fit(truth.simulate(3000, seed=1).values, "garch")
        >>> plain = result.to_dict()
        >>> plain["format"], plain["method"], plain["settings"]
        (1, 'mle', {'dist': 'normal', 'mean': 'constant', 'p': 1, 'q': 1})
        """
        names = (
            "model method settings sampling observations estimated params std_errors "
            "log_likelihood aic bic variance converged notes detail"
        )
        found: dict[str, Any] = jsonable({name: getattr(self, name) for name in names.split()})
        backcast = warm_start.backcast(self.model, self.settings, self.params, self.variance)
        return {"format": warm_start.FORMAT} | found | {"backcast": jsonable(backcast)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` as the JSON file that ``streamvol run --warm-start`` reads.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced.

        Examples
        --------
        >>> import streamvol
        >>> from streamvol.offline import fit
        >>> truth = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8)
        >>> result = fit(truth.simulate(3000, seed=1).values, "garch")
        >>> result.save("fit.json")
        >>> import json, pathlib
        >>> json.loads(pathlib.Path("fit.json").read_text())["params"] == result.params
        True
        """
        Path(path).write_text(json.dumps(self.to_dict(), indent=2) + "\n", encoding="utf-8")

    def __getstate__(self) -> dict[str, Any]:
        return {"std_errors": self.std_errors} | vars(self) | {"_errors": dict}

    def __repr__(self) -> str:
        return f"Fit(model={self.model!r}, method={self.method!r}, params={self.params!r})"

    def __str__(self) -> str:
        shown = ", ".join(f"{k}={str(v).lower()}" for k, v in self.settings.items())
        summary = (
            f"log-likelihood {number(self.log_likelihood, '.5f')}   AIC {number(self.aic, '.3f')}"
            f"   BIC {number(self.bic, '.3f')}   next variance {number(self.variance)}"
        )
        return sections(
            paragraphs([f"{self.model} by {self.method} on {self.observations:,} steps ({shown})"]),
            self._estimates(),
            summary,
            self._continuous(),
            self._ranking(),
            self._regimes(),
            paragraphs(self.notes + self._flatness_note()),
        )

    def _flatness_note(self) -> list[str]:
        errors = flattened(self.std_errors.get("robust", {}))
        if not errors or not self.estimated or any(errors.values()):
            return []
        return ["The peak is flat in some direction: the data do not identify every parameter."]

    def _estimates(self) -> str:
        posterior = self.detail.get("posterior", {})
        columns = [("estimate", ".6g", posterior.get("mean", self.params))]
        columns += [(_HEADS[kind], ".6g", errors) for kind, errors in self.std_errors.items()]
        if posterior:
            columns += [(head, form, posterior[name]) for name, (head, form) in _POSTERIOR.items()]
        flat = [(form, flattened(values)) for _, form, values in columns]
        rows = [[name, *(number(v.get(name), form) for form, v in flat)] for name in flat[0][1]]
        return table(["", *(head for head, _, _ in columns)], rows)

    def _continuous(self) -> str:
        if not (found := self.detail.get("continuous")):
            return ""
        return (
            f"in continuous time, per step: mean reversion {found['mean_reversion']:.4g}   "
            f"half-life {found['half_life']:.4g}   vol of vol {found['vol_of_vol']:.4g}"
        )

    def _ranking(self) -> str:
        rows = [
            [f"{row['model']}, {row['dist']}"]
            + [number(row[name], ".2f") for name in ("log_likelihood", "aic", "bic")]
            for row in self.detail.get("candidates", [])
        ]
        return table(["candidate", "log-likelihood", "AIC", "BIC"], rows) if rows else ""

    def _regimes(self) -> str:
        if "path" not in self.detail:
            return ""
        path = np.array([regime or 0 for regime in self.detail["path"]])
        entered = path[np.flatnonzero(np.diff(path, prepend=-1))]
        rows = []
        for regime in range(1, len(self.params["omega"]) + 1):
            steps, spells = int((path == regime).sum()), int((entered == regime).sum())
            length = number(steps / spells if spells else None, ".1f")
            rows.append([str(regime), f"{steps:,}", f"{spells:,}", length])
        last = f"The series ends in regime {path[-1]}. The JSON output has the whole path."
        return sections(table(["regime", "steps", "spells", "mean length"], rows), last)
