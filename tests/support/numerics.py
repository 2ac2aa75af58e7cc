import numpy as np

from volcast.core.data.windows import Windows


def windows_of(*series):
    length = np.array([len(values) for values in series])
    values = np.concatenate(series).astype(float)
    position = np.arange(len(values))
    return Windows(values, position, position, length.cumsum() - length, length.cumsum(), np.ones(len(series)))


def value_of(objective, parameters, problem=0):
    return objective(np.array([problem]), np.array([parameters], dtype=float))[0][0]


def assert_gradient_is_exact(objective, parameters, problem=0):
    parameters = np.array(parameters, dtype=float)
    _, gradient, information = objective(np.array([problem]), parameters[None])
    differences = [
        (value_of(objective, parameters + step, problem) - value_of(objective, parameters - step, problem)) / 2e-6
        for step in 1e-6 * np.eye(len(parameters))
    ]
    np.testing.assert_allclose(gradient[0], differences, rtol=2e-5, atol=2e-5)
    assert np.linalg.eigvalsh(information[0]).min() > 0
