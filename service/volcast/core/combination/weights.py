"""Forecast combinations weighted by past cross-sectional loss (Conrad, Kleen and Lönn, 2023, section 6.2)."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field, field_validator

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError
from volcast.core.base.fields import Fields
from volcast.core.statistics.losses import loss_of, takes_logs

_FEWEST_FOR_RANKING = 3
_LEAST_R_SQUARED = 1e-6  # A forecast that explains nothing gets a very large loss, but one that can be averaged.


class Combination(Fields):
    """A weighted average of models, with more weight on those whose past losses were lower."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    alias: str = Field(default="combination", min_length=1, max_length=100, description="Its name in the answer.")
    loss: Literal["se", "qlike", "elementary", "mz"] = Field(
        default="qlike",
        description="What past forecasts are scored by. `mz` is 1/R² of realized on forecast variance across stocks, "
        "and needs at least three.",
    )
    eta: Annotated[float, Field(ge=0)] | Literal["inf"] = Field(
        default=1.0,
        description='Weights are proportional to loss to the power of -eta: 0 is equal weights, and "inf" puts '
        "everything on the best model.",
    )
    delta: float = Field(
        default=1.0,
        ge=0,
        le=1,
        description="Discount on each older period's loss: 0 uses the latest period alone, 1 all periods alike.",
    )
    members: list[str] | None = Field(
        default=None, min_length=1, description="Names or aliases of the models to combine. All of them by default."
    )
    history_start: date | None = Field(
        default=None,
        description="The first origin whose loss counts. By default the start of the backtest or strategy, "
        "or 36 month ends back for a live forecast.",
    )
    threshold_quantile: float = Field(
        default=0.2,
        gt=0,
        lt=1,
        description="For the elementary loss: its threshold is this quantile of each period's realized variances "
        "across stocks. Match it to `rule.keep` to score the choice of stocks.",
    )
    threshold: float | None = Field(
        default=None,
        gt=0,
        description="For the elementary loss: a fixed threshold in place of `threshold_quantile`, as a daily variance "
        "of decimal returns. Needed with fewer than three stocks.",
    )

    @field_validator("eta", mode="before")
    @classmethod
    def _spell_infinity(cls, eta: Any) -> Any:
        return "inf" if eta == math.inf else eta  # JSON has no number for it.

    @field_validator("members")
    @classmethod
    def _distinct(cls, members: list[str] | None) -> list[str] | None:
        if members is not None and len(set(members)) < len(members):
            raise ValueError("a model is listed twice; name each member once")
        return members


@dataclass(frozen=True)
class Weights:
    """What decides the weights among any subset of the models.

    `past_loss` is ``[model]``, and infinite for a model with no record. Unless `eta` is 0, such a model counts only
    where no model with a record has a forecast.
    """

    past_loss: FloatArray
    eta: float

    @property
    def shares(self) -> FloatArray:
        """The weights ``[model]`` of a stock that every model forecasts. They sum to one."""
        return self.among(np.ones((len(self.past_loss), 1), dtype=np.bool_))[:, 0]

    def among(self, present: BoolArray) -> FloatArray:
        """Weights ``[model, asset]`` over the models `present` for each asset; all zero where none is."""
        loss = np.where(present, self.past_loss[:, None], np.inf)
        best = loss.min(axis=0)
        # Powers of best/loss lie in [0, 1], so none overflows, and eta = inf and a loss of zero come out as limits.
        relative = np.divide(best, loss, out=np.ones_like(loss), where=loss > best)
        sizes = relative**self.eta * present
        return np.asarray(sizes / np.maximum(sizes.sum(axis=0), 1.0))


def period_losses(combination: Combination, realized: FloatArray, forecasts: FloatArray) -> FloatArray:
    """One period's cross-sectional loss ``[model]`` (equation 1), NaN for a model that cannot be scored.

    `realized` is ``[asset]`` and `forecasts` ``[model, asset]``; NaN is missing. Models are scored on the stocks that
    they all cover, so none gains by skipping the hard ones. A model that would cut that sample below half is instead
    scored on its part of it, and scaled by how the others did there against the whole.
    """
    fewest = _fewest_assets(combination, len(realized))
    scorable = np.isfinite(realized) & (realized > 0 if takes_logs(combination.loss) else realized >= 0)
    covered = np.isfinite(forecasts) & (forecasts > 0) & scorable
    losses = np.full(len(forecasts), np.nan)
    if covered.sum(axis=1).max() < fewest:
        return losses
    threshold = combination.threshold or 0.0
    if combination.loss == "elementary" and combination.threshold is None:
        threshold = float(np.quantile(realized[scorable], combination.threshold_quantile))

    def score(models: BoolArray | list[int], assets: BoolArray) -> FloatArray:
        outcome, predicted = realized[assets], forecasts[models][:, assets]
        if combination.loss == "mz":
            return _inverse_r_squared(outcome, predicted)
        return np.asarray(loss_of(combination.loss, outcome, predicted, threshold).mean(axis=1))

    broad, common = _common_sample(covered, fewest)
    losses[broad] = score(broad, common)
    for model in np.flatnonzero(~broad).tolist():
        part = covered[model] & common
        if part.sum() >= fewest and (others := score(broad, part).mean()) > 0:
            losses[model] = score([model], part)[0] * losses[broad].mean() / others
    return losses


def combination_weights(combination: Combination, losses: FloatArray) -> Weights:
    """Weights ``λ_j ∝ (Σ_k δ^k L_{j,m-k})^(-η)`` (equations 3 and 5), equal if there is no history.

    `losses` is ``[period, model]``, oldest first, of periods that ended by the origin; NaN where a model had none.
    A model with gaps is judged against the others in the periods that it has, so missing a crisis is no advantage.
    """
    eta = float(combination.eta)
    losses = losses[np.isfinite(losses).any(axis=1)][::-1]
    past_loss = np.full(losses.shape[1], np.inf)
    if len(losses) == 0:
        return Weights(past_loss, eta)
    known = np.isfinite(losses)
    discount = combination.delta ** np.arange(len(losses))
    complete = known.all(axis=0)
    past_loss[complete] = discount @ losses[:, complete]
    level = losses[:, complete].mean(axis=1) if complete.any() else losses.mean(axis=1, where=known)
    for model in np.flatnonzero(known.any(axis=0) & ~complete):
        ages = np.flatnonzero(known[:, model])
        own_discount = discount[ages - ages[0]]  # From its own latest period, which is all that delta = 0 leaves.
        own, others = own_discount @ losses[ages, model], own_discount @ level[ages]
        if others > 0:
            past_loss[model] = own / others * (discount @ level)
    return Weights(past_loss, eta)


def combine(weights: Weights, forecasts: FloatArray) -> FloatArray:
    """The combined forecast ``[asset]`` of ``[model, asset]`` (equation 4), NaN where no model has one."""
    present = np.isfinite(forecasts)
    combined = (weights.among(present) * np.where(present, forecasts, 0.0)).sum(axis=0)
    return np.where(present.any(axis=0), combined, np.nan)


def _fewest_assets(combination: Combination, assets: int) -> int:
    """How many stocks the loss needs in a period. Refuses a request that can never have that many."""
    by_quantile = combination.loss == "elementary" and combination.threshold is None
    if combination.loss != "mz" and not by_quantile:
        return 1
    if assets < _FEWEST_FOR_RANKING:
        mend = "give a fixed `threshold`" if by_quantile else "add stocks"
        raise InputError(
            "too_few_assets",
            f"Combination {combination.alias!r}: the `{combination.loss}` loss compares stocks with each other and "
            f"needs at least {_FEWEST_FOR_RANKING}, but has {assets}. Use `se` or `qlike`, or {mend}.",
        )
    return _FEWEST_FOR_RANKING


def _common_sample(covered: BoolArray, fewest: int) -> tuple[BoolArray, BoolArray]:
    """The models ``[model]`` that share at least half of the widest coverage, and the stocks ``[asset]`` they share."""
    counts = covered.sum(axis=1)
    needed = max(fewest, counts.max() / 2)
    broad = np.zeros(len(covered), dtype=np.bool_)
    common = np.ones(covered.shape[1], dtype=np.bool_)
    for model in np.argsort(-counts, kind="stable"):
        shared = common & covered[model]
        if np.count_nonzero(shared) >= needed:
            broad[model], common = True, shared
    return broad, common


def _inverse_r_squared(realized: FloatArray, forecasts: FloatArray) -> FloatArray:
    """``1/R²`` of `realized` on each model's forecasts, across stocks (Kleen, 2020, section 2.5.1)."""
    if np.ptp(realized) == 0:
        return np.full(len(forecasts), np.nan)
    outcome = realized - realized.mean()
    predicted = forecasts - forecasts.mean(axis=1, keepdims=True)
    spread = np.square(predicted).sum(axis=1) * (outcome @ outcome)
    r_squared = np.divide(np.square(predicted @ outcome), spread, out=np.zeros(len(forecasts)), where=spread > 0)
    return np.asarray(1 / np.maximum(r_squared, _LEAST_R_SQUARED))
