"""Maximum likelihood for the factor model, on the data known on one day."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError
from volcast.core.estimation.likelihood import Likelihood
from volcast.core.estimation.optimiser import Constraints
from volcast.core.estimation.standard_errors import likelihood_covariance
from volcast.core.research.factors.gradient import likelihood_terms
from volcast.core.research.factors.kalman import replay, run_filter, smooth
from volcast.core.research.factors.series import Grid

_MOST_PERSISTENCE = 0.9999
_STARTING_PERSISTENCE = (0.99, 0.9)


@dataclass(frozen=True)
class Fit:
    """Estimates for the series less `centre` and over `scale`, which are their moments as known on `row`."""

    grid: Grid
    row: int
    centre: FloatArray
    scale: FloatArray
    parameters: FloatArray
    log_likelihood: float
    converged: bool

    @property
    def names(self) -> list[str]:
        names = ["rho"]
        for one in self.grid.series:
            names += [f"{symbol}[{one.name}]" for symbol in ("beta", "eta" if one.lagged is None else "gamma", "sigma")]
        return names

    def standardised(self, row: int) -> tuple[FloatArray, FloatArray]:
        values, lagged = self.grid.known_on(row)
        return (values - self.centre) / self.scale, (lagged - self.centre) / self.scale

    def real_time(self, stop: int) -> FloatArray:
        """The factor's mean and variance on each row before `stop`, from the releases up to that row."""
        columns = self.grid.places[:, 2:]
        news = (self.grid.news - self.centre[columns]) / self.scale[columns]
        return replay(self.grid.system, self.parameters, self.grid.places, news, stop)

    def smoothed(self) -> FloatArray:
        """The factor on each row, from every release. It looks ahead."""
        system = self.grid.system
        filtered = run_filter(system, self.parameters, *self.standardised(len(self.grid.days) - 1))
        return smooth(system, self.parameters, filtered)

    def standard_errors(self) -> tuple[FloatArray, BoolArray]:
        """Sandwich errors, NaN on a bound or where the data says nothing; and which parameters are on a bound."""
        likelihood = _likelihood(self.grid, *self.standardised(self.row))
        on_bound = likelihood.constraints.binding(self.parameters)
        return likelihood_covariance(likelihood, 0, self.parameters, fixed=on_bound).errors, on_bound


def fit_factor(grid: Grid, row: int, previous: FloatArray | None = None) -> Fit:
    """The best optimum from fresh starts and from `previous`. The factor rises with the first series."""
    values, lagged = grid.known_on(row)
    for one, column in zip(grid.series, values.T, strict=True):
        given = column[~np.isnan(column)]
        if len(given) < 2 or given.std() <= 1e-10 * np.abs(given).max():
            detail = f"{one.name} does not vary up to {to_date(grid.days[row])}, after its transform."
            raise InputError("constant_predictor", f"{detail} Leave it out, or choose a later `start`.")
    centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    values, lagged = (values - centre) / scale, (lagged - centre) / scale

    likelihood = _likelihood(grid, values, lagged)
    fresh = [_start(grid, values, persistence) for persistence in _STARTING_PERSISTENCE]
    starts = np.array(fresh if previous is None else [previous, fresh[0]])
    optimum = likelihood.maximise(np.clip(starts, likelihood.constraints.lower, likelihood.constraints.upper)[None])
    parameters = optimum.parameters[0].copy()
    if not np.isfinite(optimum.value[0]):
        detail = f"The likelihood is not finite on {to_date(grid.days[row])}. Check the series for wild values."
        raise InputError("fit_failed", detail)
    if parameters[1] < 0:
        parameters[1::3] *= -1
    return Fit(grid, row, centre, scale, parameters, -float(optimum.value[0]), bool(optimum.converged[0]))


def _likelihood(grid: Grid, values: FloatArray, lagged: FloatArray) -> Likelihood:
    bounds = [(0.0, _MOST_PERSISTENCE)]
    for one in grid.series:
        # A daily noise state that is seen only every few days does not reveal the sign of its eta.
        least_memory = 0.0 if one.flow and one.lagged is None else -0.99
        bounds += [(-50.0, 50.0), (least_memory, _MOST_PERSISTENCE), (one.least_noise, 10.0)]
    return Likelihood(
        lambda _, parameters: likelihood_terms(grid.system, parameters, values, lagged), Constraints.of(bounds)
    )


def _start(grid: Grid, values: FloatArray, persistence: float) -> FloatArray:
    """Loadings from each series' correlation with the first one's latest value, which settles their signs."""
    seen = np.flatnonzero(~np.isnan(values[:, 0]))
    anchor = np.interp(np.arange(len(values)), seen, values[seen, 0])
    start = [persistence]
    for one, column in zip(grid.series, values.T, strict=True):
        given = ~np.isnan(column)
        own = column[given]
        loading = 0.7 * float(np.mean(own * anchor[given]))
        rest = own - loading * anchor[given]
        memory = float(np.clip(rest[1:] @ rest[:-1] / (rest @ rest), 0.1, 0.999)) if one.lagged is None else 0.0
        start += [loading, memory, float(rest.std() * np.sqrt(1 - memory**2))]
    return np.array(start)
