"""Fitting a learner to standardised features and returns. Only this module uses scikit-learn."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError
from volcast.core.research.prediction.learners import Learner, Setting

Predictor = Callable[[FloatArray], FloatArray]
"""Features [day, feature] -> returns, or for a classifier the probabilities of a rise."""

_KERNELS = {"radial": "rbf", "linear": "linear", "polynomial": "poly"}
_NETWORK_STEPS = 100
_MOST_SOLVER_STEPS = 1_000_000


def require_extra(name: str) -> None:
    try:
        from sklearn.exceptions import ConvergenceWarning
    except ImportError:
        detail = f'`models`: {name} needs scikit-learn, the `ml` extra. In the checkout, run: pip install ".[ml]"'
        raise InputError("missing_extra", detail) from None
    # A network stops at its step limit by design. The filter is global, because `catch_warnings` is not thread-safe.
    warnings.filterwarnings("ignore", category=ConvergenceWarning)


def fit(learner: Learner, setting: Setting, features: FloatArray, target: FloatArray, seed: int) -> Predictor:
    """`target` is a return with mean zero, or for a classifier 1 on a rise and 0 otherwise."""
    if learner.name == "random_walk" or not features.shape[1] or np.ptp(target) == 0:
        constant = target.mean() if learner.classifies else 0.0
        return lambda new: np.full(len(new), constant)
    if learner.name == "linear":
        coefficients = np.linalg.lstsq(features, target, rcond=1e-10)[0]
        return lambda new: (new * coefficients).sum(axis=1)
    if learner.name in ("lasso_network", "lasso_network_selected"):
        return _hybrid(learner, setting, features, target, seed)
    model = _estimator(learner, setting, features, seed).fit(features, target)
    if learner.classifies and learner.name != "support_vector":
        return lambda new: model.predict_proba(new)[:, 1]
    return lambda new: model.predict(new)


def pyramid(inputs: int, layers: int) -> tuple[int, ...]:
    """Hidden layers that shrink geometrically from the inputs to one output (Masters, 1993), of two units or more."""
    return tuple(max(2, round(inputs ** (1 - layer / (layers + 1)))) for layer in range(1, layers + 1))


def _hybrid(learner: Learner, setting: Setting, features: FloatArray, target: FloatArray, seed: int) -> Predictor:
    """The lasso's forecast plus a network's forecast of its residual (Yao, 2020, section 3.3.11)."""
    lasso = _estimator(Learner(name="lasso"), setting, features, seed).fit(features, target)
    inputs = (lasso.coef_ != 0) | (learner.name == "lasso_network")
    network = Learner(name="neural_network", layers=learner.layers, activation=learner.activation)
    rest = fit(network, setting, features[:, inputs], target - lasso.predict(features), seed)
    return lambda new: lasso.predict(new) + rest(new[:, inputs])


def _estimator(learner: Learner, setting: Setting, features: FloatArray, seed: int) -> Any:
    """Penalties are for each day, so that one tuned on a part of the window suits the whole. None is on the mean."""
    from sklearn import discriminant_analysis, ensemble, linear_model, naive_bayes, neighbors, neural_network, svm

    name, classifies, (rows, inputs) = learner.name, learner.classifies, features.shape
    if name == "ridge":
        return linear_model.Ridge(alpha=setting["penalty"] * rows)
    if name == "lasso":
        return linear_model.Lasso(alpha=setting["penalty"])
    if name == "logit":
        return linear_model.LogisticRegression(C=1 / (setting["penalty"] * rows), max_iter=500)
    if name == "discriminant_analysis":
        return discriminant_analysis.LinearDiscriminantAnalysis(solver="lsqr")
    if name == "naive_bayes":
        # A signal that is constant within one class would otherwise have no variance, and decide alone.
        return naive_bayes.GaussianNB(var_smoothing=1e-3)
    if name == "nearest_neighbors":
        nearest = neighbors.KNeighborsClassifier if classifies else neighbors.KNeighborsRegressor
        return nearest(n_neighbors=min(int(setting["neighbors"]), rows), algorithm="kd_tree")
    if name == "support_vector":
        return (svm.SVC if classifies else svm.SVR)(
            kernel=_KERNELS[learner.kernel or "radial"],
            C=setting["cost"],
            gamma=setting["gamma"] / inputs,
            degree=int(setting["degree"]),
            coef0=1.0,
            max_iter=_MOST_SOLVER_STEPS,
        )
    if name == "neural_network":
        return (neural_network.MLPClassifier if classifies else neural_network.MLPRegressor)(
            hidden_layer_sizes=pyramid(inputs, learner.layers or 1),
            activation=learner.activation or "tanh",
            solver="lbfgs",
            alpha=setting["weight_decay"] * rows,
            max_iter=_NETWORK_STEPS,
            random_state=seed,
        )
    trees = {
        "n_estimators": int(setting["trees"]),
        "max_depth": int(setting["depth"]),
        "min_samples_leaf": int(setting["leaf"]),
        "random_state": seed,
    }
    if name == "random_forest":
        forest = ensemble.RandomForestClassifier if classifies else ensemble.RandomForestRegressor
        return forest(max_features=float(setting["feature_share"]), **trees)
    boosted = ensemble.GradientBoostingClassifier if classifies else ensemble.GradientBoostingRegressor
    return boosted(learning_rate=setting["learning_rate"], **trees)
