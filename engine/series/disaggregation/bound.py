"""A lower bound that keeps the totals: the likeliest change, under the method's model, that meets it."""

import numpy as np
from scipy.optimize import nnls

from ....config.errors import InputError
from ...numerics.arrays import Floats
from .gls import Distribution
from .problem import Benchmarks, listed

_SLACK = 1e-9  # of the series' size; gives room where a benchmark leaves the bound as the only choice


def hold_above(values: Floats, bound: float, distribution: Distribution) -> Floats:
    """Solve the quadratic programme over the periods that break the bound, adding any that then do."""
    binding = distribution.benchmarks.only(distribution.benchmarks.variances == 0)
    slack = _SLACK * max(np.abs(values).max(), abs(bound))
    room = binding.values - bound * binding.weights.sum(axis=1)
    if (short := room < -1e-3 * slack).any():
        raise InputError(
            f"The benchmark for {listed(binding.labels[short])} is too small for every period to reach "
            f"the lower bound of {bound:g}. Lower the bound, or correct the benchmark."
        )
    result, watched = values, np.zeros(len(values), bool)
    while (breaking := (result < bound - 2 * slack) & ~watched).any():
        watched |= breaking
        chosen = np.flatnonzero(watched)
        shortest = _least_distance(distribution.freedom(chosen), bound - slack - values[chosen])
        result = values + distribution.change(shortest)
    if (result < bound - 1e4 * slack).any():
        raise InputError(
            f"The lower bound of {bound:g} cannot be met, because periods below it cannot be altered. "
            'Lower the bound, or use criterion="additive" where the indicator is zero.'
        )
    return _settle(result, bound, binding, np.maximum(room, 0))


def _least_distance(rows: Floats, least: Floats) -> Floats:
    """The shortest e with rows · e ≥ least, by Lawson and Hanson's reduction; zeros if there is none."""
    size = np.linalg.norm(rows, axis=1)
    if not size.all():
        return np.zeros(rows.shape[1])
    basis, reduced = np.linalg.qr((rows / size[:, None]).T)
    unit = np.abs(least / size).max()
    system = np.vstack([reduced, least / size / unit])
    target = np.eye(1, len(system), len(system) - 1)[0]
    residual = system @ nnls(system, target, maxiter=50 * len(least))[0] - target
    if residual[-1] > -1e-14:
        return np.zeros(rows.shape[1])
    return basis @ residual[:-1] * (-unit / residual[-1])


def _settle(values: Floats, bound: float, binding: Benchmarks, room: Floats) -> Floats:
    """Take out the slack: clip to the bound, and scale what lies above it back to each total."""
    excess = np.maximum(values - bound, 0)
    held = binding.matrix @ excess
    factors = np.divide(room, held, out=np.ones(len(held)), where=held > 0)
    counts = binding.matrix != 0
    return bound + excess * (1 + (factors - 1) @ counts / np.maximum(counts.sum(axis=0), 1))
