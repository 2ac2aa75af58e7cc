"""For each window, the model with the lowest one-step BIC (Cipollini, Gallo and Palandri, 2019, section 4)."""

from dataclasses import replace
from functools import cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.flags import Outcome
from volcast.core.data.batch import Horizon
from volcast.core.estimation.criteria import CriterionOption, MeanCorrection, Winsorize
from volcast.core.models.base import Describe, Description, Fits, Model, Sample
from volcast.core.models.realized.recursions import RealizedRecursion
from volcast.core.models.regression.har import Har
from volcast.core.models.regression.log_har import LogHar

_NAMES = ("omega", "alpha1", "beta", "alpha2", "intercept", "lag_1", "lag_5", "lag_22")


class BestBic(Model):
    family = "realized_recursion"
    typical_microseconds = 32000
    reads = "proxy"
    direct = True
    summaries: ClassVar = {"best_bic": "Whichever of the recursions and HARs has the lowest BIC under one criterion"}

    name: Literal["best_bic"]
    candidates: tuple[Literal["mvar", "mvol", "mlog", "mexp", "har", "log_har"], ...] = Field(
        ("mvar", "mvol", "mlog", "har", "log_har"),
        min_length=1,
        max_length=6,
        description="Each recursion is tried in both orders, so naming one alone chooses its order.",
    )
    criterion: CriterionOption = "lnls"
    winsorize: Winsorize = None
    mean_correction: MeanCorrection = True

    @property
    def minimum(self) -> int:
        return 100

    @property
    def _models(self) -> list[Model]:
        shared = self.model_dump(include={"criterion", "winsorize", "mean_correction"})
        models: list[Model] = []
        for name in dict.fromkeys(self.candidates):
            if name in ("har", "log_har"):
                models.append((Har if name == "har" else LogHar).model_validate({"name": name, **shared}))
            else:
                specs = ({"name": name, "alias": f"{name}({lags},1)", "order": (lags, 1), **shared} for lags in (1, 2))
                models += map(RealizedRecursion.model_validate, specs)
        return models

    def fit(self, sample: Sample) -> Fits:
        one_step = replace(sample, horizons=(Horizon(1, 1),), outcome=Outcome(len(sample.batch), 1))
        trials = [model.fit(one_step) for model in self._models]
        bic = np.array([(len(t.names) * np.log(t.observations) - 2 * t.log_likelihood)[:, 0] for t in trials]).T
        # A fit that did not converge is chosen only if none did.
        doubtful = ~np.array([trial.converged[:, 0] for trial in trials]).T
        choice = (np.nan_to_num(bic, nan=np.inf) + 1e12 * doubtful).argmin(axis=1)

        fits = Fits.blank(_NAMES, len(sample), len(sample.horizons))
        fits.state.update(choice=choice, bic=bic)
        for number, model, cases in self._chosen(choice):
            own = model.fit(sample.take(cases)) if model.direct else trials[number][cases]
            for column, name in enumerate(own.names):
                fits.estimates[cases, :, _NAMES.index(name)] = own.estimates[:, :, column]
            fits.log_likelihood[cases], fits.observations[cases] = own.log_likelihood, own.observations
            fits.converged[cases] = own.converged
            fits.state[number] = own[np.minimum(cases.searchsorted(np.arange(len(sample))), len(cases) - 1)]
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        variance = np.empty((len(sample), len(sample.horizons)))
        for number, model, cases in self._chosen(fits.state["choice"]):
            variance[cases] = model.forecast(sample.take(cases), fits.state[number][cases])
        return variance

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        models = self._models
        describer = cache(lambda number: models[number].describe(sample, fits.state[number]))

        def describe(case: int, slot: int) -> Description:
            number = int(fits.state["choice"][case])
            described: Description = describer(number)(case, slot)
            bic = {model.label: value for model, value in zip(models, fits.state["bic"][case], strict=True)}
            return replace(described, details={"chosen": models[number].label, "one_step_bic": bic})

        return describe

    def _chosen(self, choice: IntArray) -> list[tuple[int, Model, IntArray]]:
        models = self._models
        return [(number, models[number], np.flatnonzero(choice == number)) for number in np.unique(choice).tolist()]
