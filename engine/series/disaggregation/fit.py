"""What a method hands back, before periods are attached."""

from dataclasses import dataclass, field

import numpy as np

from ...numerics.arrays import Floats
from .gls import Distribution


@dataclass(frozen=True)
class Compatibility:
    """Guerrero's test of whether the rescaled indicator could have given the benchmarks."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class Fit:
    values: Floats
    preliminary: Floats | None
    """The indicators' own estimate, before the totals were imposed."""
    distribution: Distribution
    """The model; for a method without one, the smoothness by which a lower bound is met."""
    variances: Floats | None = None
    model: str = ""
    rho: float | None = None
    coefficients: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each one's estimate and standard error."""
    log_likelihood: float | None = None
    compatibility: Compatibility | None = None
    integration: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def modelled(distribution: Distribution, model: str, names: tuple[str, ...] = ()) -> Fit:
    """The fit of a method that is GLS under some model; `names` are the coefficients to report."""
    variance = distribution.shock_variance
    errors = np.sqrt(variance * np.diagonal(distribution.coefficient_covariance))
    estimates = zip(distribution.coefficients.tolist(), errors.tolist(), strict=True)
    return Fit(
        values=distribution.values,
        preliminary=distribution.preliminary,
        distribution=distribution,
        variances=variance * distribution.variances() if distribution.df > 0 else None,
        model=model,
        coefficients=dict(zip(names, estimates, strict=False)),
    )
