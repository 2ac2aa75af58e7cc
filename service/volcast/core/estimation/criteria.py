"""Estimation criteria for a fitted variance (Cipollini, Gallo and Palandri, 2019, section 2).

`ls`, `sdls` and `lnls` are least squares on the variance, its root and its logarithm; `qml` is the Gaussian
quasi-likelihood. Each is returned as a negative log-likelihood, so that one tolerance suits them all.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel, summing_kernel

Criterion = Literal["ls", "sdls", "lnls", "qml"]
LS, SDLS, LNLS, QML = range(4)
CODES: dict[Criterion, int] = {"ls": LS, "sdls": SDLS, "lnls": LNLS, "qml": QML}
LOG_TWO_PI = math.log(2 * math.pi)

_CRITERIA = "Least squares on the variance (`ls`), its root (`sdls`) or its log (`lnls`), or quasi-likelihood."
CriterionOption = Annotated[Criterion, Field(description=_CRITERIA)]
MeanCorrection = Annotated[bool, Field(description="Whether a fit in roots or logs is corrected to forecast the mean.")]
Winsorize = Annotated[
    Annotated[float, Field(gt=0.5, le=1)] | None,
    BeforeValidator(
        lambda given: (0.999 if given else None) if isinstance(given, bool) else given,
        json_schema_input_type=Annotated[float, Field(gt=0.5, le=1)] | bool | None,
    ),
    Field(description="Lower the window's values to this quantile of them. True is 0.999."),
]


@kernel
def sum_of_logs(values: FloatArray) -> float:
    """With one logarithm for each product of eight. A value beyond 1e±38 makes the sum infinite, not wrong."""
    total, whole = 0.0, len(values) - len(values) % 8
    for block in range(0, whole, 8):
        product = 1.0
        for day in range(8):
            product *= values[block + day]
        total += math.log(product) if product > 1e-305 else math.inf
    for day in range(whole, len(values)):
        total += math.log(values[day])
    return total


@summing_kernel
def criterion_terms(
    code: int, observed: FloatArray, fitted: FloatArray, derivatives: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The terms of one pass, given `derivatives[p, day]` of the logarithm of `fitted`."""
    size, count = derivatives.shape
    residual, gain = np.empty(count), np.empty(count)
    total = 0.0
    for day in range(count):
        level = fitted[day] if fitted[day] > 0 else math.nan
        if code == QML:
            ratio = observed[day] / level
            total += math.log(level) + ratio
            residual[day], gain[day] = 1 - ratio, 1.0
            continue
        if code == LS:
            residual[day], gain[day] = level - observed[day], level
        elif code == SDLS:
            residual[day], gain[day] = math.sqrt(level) - math.sqrt(observed[day]), math.sqrt(level) / 2
        else:
            residual[day], gain[day] = math.log(level / observed[day]), 1.0
        total += residual[day] ** 2

    if code == QML:
        value, precision = (count * LOG_TWO_PI + total) / 2, 0.5
    else:
        value, precision = count * (LOG_TWO_PI + 1 + math.log(total / count)) / 2, count / total
    scores, root, spread = np.empty((size, count)), np.empty((size, count)), math.sqrt(precision)
    for i in range(size):
        for day in range(count):
            root[i, day] = spread * gain[day] * derivatives[i, day]
            scores[i, day] = spread * residual[day] * root[i, day]
    return value, scores, root


def mean_correction(criterion: Criterion, observed: FloatArray, fitted: FloatArray, noisy: bool) -> float:
    """The factor that turns a fitted value into a mean.

    In logs it is the log-normal one, which overshoots on a `noisy` proxy such as squared returns. There, and in
    roots, it is the mean ratio of observed to fitted.
    """
    if criterion in ("ls", "qml"):
        return 1.0
    if criterion == "lnls" and not noisy:
        return math.exp(np.mean(np.log(observed / fitted) ** 2) / 2)
    return float(np.mean(observed / fitted))


def log_likelihood_shift(criterion: Criterion, level: float, observations: int) -> float:
    """What to add to the log-likelihood of data divided by `level` to get that of the data itself."""
    return -observations * math.log(level) * {"ls": 1.0, "sdls": 0.5, "lnls": 0.0, "qml": 0.5}[criterion]
