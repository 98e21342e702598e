"""Logistic regression by Newton's method, which shares nothing with the library."""

import numpy as np


def ising_by_regression(states, penalty=0.0):
    """From spins (runs, times, nodes), values and standard errors (1 + sources, targets).

    Row 0 has the fields. The odds of +1 are exp(2 x), where x is the local field.
    """
    count = states.shape[2]
    before, after = states[:, :-1].reshape(-1, count), states[:, 1:].reshape(-1, count)
    inputs = 2.0 * np.column_stack([np.ones(len(before)), before])
    values, errors = np.zeros((2, count + 1, count))
    for target in range(count):
        weights, step = values[:, target], np.inf
        while np.abs(step).max() > 1e-9:
            up = 1 / (1 + np.exp(-inputs @ weights))
            curvature = (inputs.T * (up * (1 - up))) @ inputs + penalty * np.eye(count + 1)
            slopes = inputs.T @ ((after[:, target] > 0) - up) - penalty * weights
            step = np.linalg.solve(curvature, slopes)
            weights += step
        errors[:, target] = np.sqrt(np.diag(np.linalg.inv(curvature)))
    return values, errors
