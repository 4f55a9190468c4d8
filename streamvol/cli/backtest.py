"""``streamvol backtest``: several models' forecasts of a file, ranked."""

import logging
import os
from typing import Any

from streamvol.cli import options, study
from streamvol.cli.options import INT, MANY
from streamvol.ticks import DEFAULT_KEY

log = logging.getLogger(__name__)

_PROXIES = options.one_of("squared", "realised", case_sensitive=True)
_backtest_options = options.group(
    "Options",
    (
        "--model",
        "NAME[:SETTINGS]",
        "Such as gjr or gjr:dist=t,p=2. Repeatable. [default: auto,garch,gjr,egarch,rsgarch,sv, "
        "and with --every also multirate,har]",
        MANY | options.MODEL_NAME,
    ),
    ("--set", "NAME=VALUE", "A setting of every model. Repeatable.", MANY),
    ("--report", "FILE", "Write a page of HTML with charts.", options.PATH),
)
_scoring_options = options.group(
    "Scoring",
    ("--skip", "STEPS", "Learn so long unscored. [default: 500, less if short]", INT),
    ("--horizon", "N", "Score each of so many steps ahead. [default: 3]", INT),
    ("--risk", "LEVEL", "Level of value at risk. [default: 0.99]", MANY),
    ("--proxy", None, "What stands for a step's true variance. [default: squared]", _PROXIES),
    ("--window", "STEPS", "For MAPE, average the proxy so long. [default: 10]", INT),
)


@study.command("backtest", _backtest_options, _scoring_options)
def command(file: str, **flags: Any) -> None:
    """Run models over the series in FILE as `run` would, and rank them against EWMA.

    \b
      streamvol backtest prices.csv --report report.html
      streamvol backtest trades.csv --every 5m --model auto --model gjr:dist=t
    """
    from streamvol.options.engine import resolve

    given = options.engine_given(flags | {"model": None})
    resolve(given)
    study.check_target(flags["report"], file)
    ticks = study.read_series(file, flags)

    from streamvol.models.common.settings import validated
    from streamvol.offline.evaluation.backtesting import Scoring, backtest_ticks
    from streamvol.offline.evaluation.contestants import contestants

    models = contestants(flags["model"], given)
    scoring = validated(Scoring, study.chosen(flags, *Scoring.model_fields), "option")
    with study.progress_bar("running the models") as progress:
        result = backtest_ticks(ticks, models, scoring, given, progress)
    study.show(result, flags["json"])
    if flags["report"]:
        names = ["standard input" if file == "-" else os.path.basename(file), *ticks.names]
        title = ", ".join(name for name in names if name != DEFAULT_KEY)
        page = result.to_html(f"Backtest of {title}")
        with study.writing(flags["report"]) as path:
            path.write_text(page, encoding="utf-8")
        log.info("wrote %s", flags["report"])
