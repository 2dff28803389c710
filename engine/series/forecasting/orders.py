"""The orders of a seasonal ARIMA model: as given, or chosen from the data."""

import warnings
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise, product
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import leastsq
from scipy.signal import lfilter

from ....config.errors import InputError
from ...numerics.arrays import Floats

_STRONG_SEASON = 0.64  # share of the detrended variance, above which a seasonal difference is taken
_LEAST_ROOT = 1.001


@dataclass(frozen=True)
class Orders:
    """ARIMA(p, d, q)(P, D, Q) with a season of `period` observations."""

    regular: tuple[int, int, int]
    seasonal: tuple[int, int, int] = (0, 0, 0)
    period: int = 1
    drift: bool = False

    def __str__(self) -> str:
        regular, seasonal = (",".join(map(str, part)) for part in (self.regular, self.seasonal))
        season = f"({seasonal})[{self.period}]" if any(self.seasonal) else ""
        return f"ARIMA({regular}){season}{' with drift' if self.drift else ''}"

    @property
    def differences(self) -> int:
        return self.regular[1] + self.seasonal[1]

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """The numbers of coefficients: p, q, P and Q."""
        return self.regular[0], self.regular[2], self.seasonal[0], self.seasonal[2]

    @property
    def parameters(self) -> int:
        return sum(self.sizes) + (self.drift or not self.differences)

    def differencing(self) -> Floats:
        """The coefficients of (1 − B)ᵈ (1 − Bˢ)ᴰ."""
        polynomial = np.ones(1)
        for lag in [1] * self.regular[1] + [self.period] * self.seasonal[1]:
            polynomial = np.convolve(polynomial, _lag_polynomial(-np.ones(1), lag))
        return polynomial

    def split(self, coefficients: Floats) -> list[Floats]:
        return [coefficients[start:stop] for start, stop in pairwise(accumulate(self.sizes, initial=0))]

    def polynomials(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """φ(B)Φ(Bˢ) and θ(B)Θ(Bˢ), from coefficients in statsmodels' order and signs."""
        ar, ma, seasonal_ar, seasonal_ma = self.split(coefficients)
        return (
            np.convolve(_lag_polynomial(-ar, 1), _lag_polynomial(-seasonal_ar, self.period)),
            np.convolve(_lag_polynomial(ma, 1), _lag_polynomial(seasonal_ma, self.period)),
        )


def parse_orders(order: Any, seasonal_order: Any) -> Orders | None:
    """None stands for an automatic choice. A seasonal order may end in its period, as in statsmodels."""
    if order is None and seasonal_order is None:
        return None
    if order is None:
        raise InputError("seasonal_order is given without order. Give both, or neither to have them chosen.")
    p, d, q = _whole("order", order, (3,))
    seasonal = _whole("seasonal_order", (0, 0, 0) if seasonal_order is None else seasonal_order, (3, 4))
    period = seasonal[3] if len(seasonal) == 4 else 1
    return Orders((p, d, q), (seasonal[0], seasonal[1], seasonal[2]), period)


def choose_orders(values: Floats, period: int) -> list[Orders]:
    """Candidates, the best first, for a series with no gaps.

    D comes from the strength of the season and d from KPSS tests; then p, q ≤ 2 and P, Q ≤ 1 by
    AICc. Candidates are scored by conditional least squares, a hundred times faster than by the
    likelihood, which is kept for the winner.
    """
    seasonal = period > 1 and len(values) >= 3 * period
    seasonal_d = int(seasonal and _seasonal_strength(values, period) > _STRONG_SEASON)
    stationary, d = (values[period:] - values[:-period] if seasonal_d else values), 0
    while d + seasonal_d < 2 and wanders(stationary):
        stationary, d = np.diff(stationary), d + 1
    scored = []
    for p, q, big_p, big_q in product(range(3), range(3), range(1 + seasonal), range(1 + seasonal)):
        orders = Orders((p, d, q), (big_p, seasonal_d, big_q), period)
        for candidate in (orders, replace(orders, drift=True))[: 1 + (orders.differences == 1)]:
            if 4 * sum(candidate.sizes) <= len(stationary):
                scored.append((_criterion(stationary, candidate), candidate))
    return [orders for _, orders in sorted(scored, key=lambda pair: pair[0])]


def _whole(name: str, given: Any, lengths: tuple[int, ...]) -> list[int]:
    parts = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if len(parts) not in lengths or not all(isinstance(part, Integral) and int(part) >= 0 for part in parts):
        raise InputError(f"{name} is {given!r}. Give three whole numbers, none negative, as in (0, 1, 1).")
    return [int(part) for part in parts]


def _lag_polynomial(coefficients: Floats, lag: int) -> Floats:
    polynomial = np.zeros(len(coefficients) * lag + 1)
    polynomial[0], polynomial[lag::lag] = 1, coefficients
    return polynomial


def _seasonal_strength(values: Floats, period: int) -> float:
    from statsmodels.tsa.seasonal import STL

    # The season is held steady, or a short series' noise would pass for one.
    parts = STL(values, period=period, seasonal=13, seasonal_deg=0).fit()
    detrended = np.var(parts.seasonal + parts.resid)
    return float(1 - np.var(parts.resid) / detrended) if detrended > 1e-20 * np.var(values) else 0.0


def wanders(values: Floats) -> bool:
    """Whether the KPSS test rejects a steady level at 5%."""
    from statsmodels.tsa.stattools import kpss

    if np.ptp(values) < 1e-9:
        return False
    with warnings.catch_warnings(action="ignore"):  # it warns of p-values beyond its table
        lags: Any = int(3 * np.sqrt(len(values)) / 13)
        return bool(kpss(values, nlags=lags)[1] < 0.05)


def _criterion(stationary: Floats, orders: Orders) -> float:
    """AICc; infinite for a fit that is not stationary and invertible."""
    centred = stationary - stationary.mean() * (orders.drift or not orders.differences)

    def residuals(coefficients: Floats) -> Floats:
        errors = np.asarray(lfilter(*orders.polynomials(coefficients), centred))
        return np.fmax(np.fmin(errors, 1e50), -1e50)  # a trial step may not be invertible

    coefficients = np.zeros(sum(orders.sizes))
    if len(coefficients):
        with np.errstate(all="ignore"):
            coefficients = leastsq(residuals, coefficients, ftol=1e-4, maxfev=200, full_output=True)[0]
    for part, sign in zip(orders.split(coefficients), (-1, 1, -1, 1), strict=True):
        if (np.abs(np.roots(np.r_[1, sign * part])) * _LEAST_ROOT > 1).any():
            return np.inf
    n, k = len(stationary), orders.parameters + 1
    spread = max(float(np.mean(residuals(coefficients) ** 2)), 1e-20)
    return n * np.log(spread) + 2 * k * n / max(n - k - 1, 1)
