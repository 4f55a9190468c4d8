"""The real series that fits are checked on, and the same fits by the package arch."""

import numpy as np

from tests.series import read_rows

INDICES = {"Bovespa": "bovespa", "Merval": "merval", "Hang Seng": "hangseng"}
DISTS = ("normal", "t", "skewt")
ARCH_FORMS = {"garch": ("GARCH", 0), "gjr": ("GARCH", 1), "egarch": ("EGARCH", 1)}
ALL_FORMS = ARCH_FORMS | {"aparch": ("APARCH", 1), "figarch": ("FIGARCH", 0)}
# Laurent's APARCH(1,1) of the Nikkei, as the R package tsgarch quotes it: estimate, Hessian error.
LAURENT = {
    "mu": (0.04016, 0.01408),
    "omega": (0.04028, 0.00558),
    "alpha": (0.15189, 0.01188),
    "gamma": (0.46892, 0.04969),
    "beta": (0.84713, 0.01096),
    "delta": (1.33403, 0.13814),
}


def values(path):
    return np.array([float(row["value"]) for row in read_rows(path)])


def index_returns(shared_data, name, later=0):
    """In percent: those of 2001 to 2009, and so many after them."""
    rows = [row for row in read_rows(shared_data(f"daily/{name}.csv")) if row["ts"] >= "2001"]
    size = sum(row["ts"] < "2010" for row in rows)
    return 100 * np.diff(np.log([float(row["price"]) for row in rows[: size + later]]))


def arch_fit(returns, model="garch", dist="normal"):
    """It starts at the sample variance."""
    from arch import arch_model

    vol, o = ALL_FORMS[model]
    return arch_model(returns, vol=vol, o=o, dist=dist).fit(disp="off", backcast=returns.var())
