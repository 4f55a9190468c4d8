"""``streamvol fit``: a model's parameters from a whole file."""

from typing import Any

from streamvol.cli import options, study
from streamvol.cli.options import INT, MODEL_NAME, one_of
from streamvol.models.registry import MODELS

_METHODS = one_of(
    *("mle", "ls", "whittle", "monte-carlo", "mcmc"),
    *("gmm", "indirect", "simulated", "viterbi", "sequential"),
)

_fit_options = options.group(
    "Options",
    ("--model", "NAME", f"{', '.join(MODELS)}. [default: garch, or the method's own]", MODEL_NAME),
    ("--method", "NAME", f"{', '.join(_METHODS['type'].choices)}. [default: mle]", _METHODS),
    ("--set", "NAME=VALUE", "A model setting, or a parameter to hold. Repeatable.", options.MANY),
    ("--save", "FILE", "Also write the JSON here, for `run --warm-start`.", options.PATH),
)
_method_options = options.group(
    "Methods",
    ("--sweeps", "N", "mcmc: sweeps of each chain. [default: 5000]", INT),
    ("--burn", "N", "mcmc: sweeps to drop. [default: a tenth]", INT),
    ("--chains", "N", "mcmc: how many. [default: 1]", INT),
    ("--prior", None, "mcmc of sv. [default: ksc]", one_of("ksc", "normal", "beta-gamma")),
    ("--sampler", None, "mcmc of sv. [default: block]", one_of("block", "grid")),
    ("--seed", "N", "Of the methods that draw. [default: 0]", INT),
    ("--averaging", None, "monte-carlo. [default: sample]", one_of("sample", "parameter")),
    (
        "--draws",
        "N",
        "monte-carlo: noise sequences [200]. indirect: lengths of the series [20]. "
        "simulated: particles [40].",
        INT,
    ),
    ("--window", "STEPS", "ls: regress once, on a moving variance this long.", INT),
)


@study.command("fit", _fit_options, _method_options)
def command(file: str, **flags: Any) -> None:
    """Estimate a model's parameters from the series in FILE.

    \b
      streamvol fit prices.csv --model gjr --set dist=t --save fit.json
      streamvol fit returns.csv --input return --model sv --method mcmc
    """
    from streamvol.options.engine import resolve

    given, method = options.engine_given(flags), flags["method"] or "mle"
    resolved = resolve(given)
    study.check_target(flags["save"], file)
    ticks = study.read_series(file, flags)

    from streamvol.offline.estimation import fitting
    from streamvol.offline.series import from_ticks

    chosen = study.chosen(flags, *fitting.OPTIONS)
    named = resolved.model if "model" in given or resolved.disturbance else None
    model = fitting.model_for(named, method, chosen)
    series, settings = from_ticks(ticks, resolved), resolved.model_settings()
    with study.progress_bar("fitting") as progress:
        fit = fitting.fit_series(series, model, method, settings, chosen, progress)
    study.show(fit, flags["json"])
    if flags["save"]:
        with study.writing(flags["save"]) as path:
            fit.save(path)
