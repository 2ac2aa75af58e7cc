"""The `arch` package's models, as peers of ours."""

import warnings

import numpy as np
from arch import univariate

PROCESSES = {
    "garch": lambda p, q: univariate.GARCH(p, 0, q),
    "gjr_garch": lambda p, q: univariate.GARCH(p, p, q),
    "egarch": lambda p, q: univariate.EGARCH(p, p, q),
    "aparch": lambda p, q: univariate.APARCH(p, p, q),
    "figarch": lambda p, q: univariate.FIGARCH(),
}
DISTRIBUTIONS = {
    "normal": univariate.Normal,
    "t": univariate.StudentsT,
    "skew_t": univariate.SkewStudent,
    "ged": univariate.GeneralizedError,
}


def like_arch(name, distribution="normal", **options):
    """Our model with the options that `arch` has by default."""
    own = {"variance_targeting": False, "backcast": True} if name in ("garch", "gjr_garch") else {}
    return {"name": name, "distribution": distribution, **own, **options}


def peer_of(spec, returns=None, seed=0):
    """Its parameters are in the order of ours."""
    volatility = PROCESSES[spec["name"]](*spec.get("order", (1, 1)))
    parts = {"volatility": volatility, "distribution": DISTRIBUTIONS[spec.get("distribution", "normal")](seed=seed)}
    if spec.get("ar_lags"):
        return univariate.ARX(returns, lags=spec["ar_lags"], rescale=False, **parts)
    return univariate.ConstantMean(returns, rescale=False, **parts)


def peer_fit(spec, returns, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return peer_of(spec, returns).fit(disp="off", show_warning=False, **options)


def peer_at(spec, returns, estimates):
    """The peer's own likelihood, variances and forecasts at our estimates."""
    model = peer_of(spec, returns)
    model._adjust_sample(None, None)
    return model.fix(np.array(list(estimates.values())))
