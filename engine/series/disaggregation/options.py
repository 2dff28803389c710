"""The methods, the options that each one reads, and the checking of both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ....config.errors import InputError, did_you_mean
from ...numerics.arrays import Floats
from ..forecasting.orders import Orders, parse_orders

METHODS: dict[str, tuple[str, ...]] = {
    "chow-lin": ("rho", "rho_min", "intercept"),
    "ols": ("intercept",),
    "fernandez": ("differences", "intercept"),
    "litterman": ("rho", "rho_min", "intercept"),
    "denton": ("criterion", "differences"),
    "denton-cholette": ("criterion", "differences"),
    "cholette-dagum": ("criterion", "rho", "bias", "alterability", "benchmark_alterability"),
    "boot-feibes-lisman": ("differences",),
    "lisman-sandee": (),
    "vangrevelinghe": (),
    "ginsburgh": ("differences",),
    "guerrero": ("intercept", "order", "seasonal_order", "stages"),
}
CONVERSIONS = ("sum", "mean", "first", "last")
RHO_LIMIT = 0.999

_RHO_RULES = ("maxlog", "minrss", "minrss-quilis")
_POWERS = {"additive": 0.0, "proportional": 1.0}
_FREQUENCIES = {
    **dict.fromkeys(("4", "q", "qs", "qe", "quarter", "quarters", "quarterly"), "quarter"),
    **dict.fromkeys(("12", "m", "ms", "me", "month", "months", "monthly"), "month"),
    **dict.fromkeys(("52", "w", "w-sun", "week", "weeks", "weekly"), "week"),
    **dict.fromkeys(("365", "d", "day", "days", "daily"), "day"),
}
# R's tempdisagg puts the rule for ρ in the method's name.
_R_NAMES = {
    "chow-lin-maxlog": ("chow-lin", "maxlog"),
    "chow-lin-minrss-ecotrim": ("chow-lin", "minrss"),
    "chow-lin-minrss-quilis": ("chow-lin", "minrss-quilis"),
    "chow-lin-fixed": ("chow-lin", 0.5),
    "litterman-maxlog": ("litterman", "maxlog"),
    "litterman-minrss": ("litterman", "minrss"),
    "litterman-fixed": ("litterman", 0.5),
}


@dataclass(frozen=True)
class Options:
    """Checked options; `disaggregate` says what each means."""

    method: str
    conversion: str | Floats
    to: str | None
    """The periods wanted, where they are given: quarter, month, week or day."""
    trim: bool
    lower_bound: float | None
    power: float
    """Errors are proportional to this power of the indicator: G-Series' λ."""
    differences: int
    rho: float | str | None
    rho_min: float
    intercept: bool
    bias: float | str | None
    alterability: pd.Series | None
    benchmark_alterability: pd.Series | None
    orders: Orders | None
    stages: int
    notes: tuple[str, ...] = field(default=())


def parse_options(
    method: str = "chow-lin",
    conversion: str | Sequence[float] | Floats = "sum",
    *,
    to: int | str | None = None,
    trim: bool = False,
    lower_bound: float | None = None,
    **given: Any,
) -> Options:
    """`given` holds the options that only some methods read; None stands for the default."""
    known = {name for names in METHODS.values() for name in names}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - known:
        raise InputError(f'There is no option "{name}".{did_you_mean(name, sorted(known))}')
    method = str(method).strip().lower().replace("_", "-").replace("á", "a")
    if method in _R_NAMES:
        method, rho = _R_NAMES[method]
        given.setdefault("rho", rho)
    _choose("method", method, tuple(METHODS))
    used = {name: value for name, value in given.items() if name in METHODS[method]}
    return Options(
        method=method,
        conversion=_conversion(conversion),
        to=None if to is None else _noun(to),
        trim=trim,
        lower_bound=None if lower_bound is None else _number("lower_bound", lower_bound),
        power=_power(used.get("criterion", "proportional")),
        differences=_differences(used.get("differences", 1), method),
        rho=_rho(used["rho"], method) if "rho" in used else None,
        rho_min=min(max(_number("rho_min", used.get("rho_min", 0), -1, 1), -RHO_LIMIT), RHO_LIMIT),
        intercept=bool(used.get("intercept", True)),
        bias=_word_or_number("bias", used["bias"], ("estimate",)) if "bias" in used else None,
        alterability=_by_period("alterability", used),
        benchmark_alterability=_by_period("benchmark_alterability", used),
        orders=parse_orders(used.get("order"), used.get("seasonal_order")),
        stages=_stages(used.get("stages", 2)),
        notes=tuple(f"{method} has no option {name}: it was ignored." for name in given if name not in used),
    )


def _choose(name: str, word: str, choices: tuple[str, ...]) -> str:
    if word not in choices:
        raise InputError(f'There is no {name} "{word}".{did_you_mean(word, choices)}')
    return word


def _number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if not (isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most):
        within = f" from {least:g} to {most:g}" if math.isfinite(least) else ""
        raise InputError(f"{name} is {value!r}. Give a finite number{within}.")
    return float(value)


def _word_or_number(name: str, value: Any, words: tuple[str, ...], *limits: float) -> float | str:
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return _choose(name, value, words)
    return _number(name, value, *limits)


def _conversion(given: Any) -> str | Floats:
    if isinstance(given, str):
        return _choose("conversion", "mean" if given == "average" else given, CONVERSIONS)
    weights = np.array([_number("A conversion weight", weight) for weight in np.ravel(given)])
    if (weights < 0).any() or not weights.any():
        raise InputError(f"The conversion weights are {weights.tolist()}. Give none below 0, and some above.")
    return weights


def _noun(to: Any) -> str:
    word = str(to).lower().removesuffix(".0").removesuffix("-dec")
    if word not in _FREQUENCIES:
        raise InputError(f'to is {to!r}. Give "Q", "M", "W" or "D", or the periods in a year, such as 4.')
    return _FREQUENCIES[word]


def _power(criterion: Any) -> float:
    power = _word_or_number("criterion", criterion, tuple(_POWERS), 0, 3)
    return _POWERS[power] if isinstance(power, str) else power


def _differences(given: Any, method: str) -> int:
    allowed = (1, 2) if method == "fernandez" else (0, 1, 2)
    if given not in allowed:
        raise InputError(f"differences is {given!r}. For {method} give one of {allowed}.")
    return int(given)


def _stages(given: Any) -> int:
    if given not in (1, 2):
        raise InputError(f"stages is {given!r}. Give 1 to stop after the first, or 2.")
    return int(given)


def _rho(given: Any, method: str) -> float | str:
    if method == "cholette-dagum":
        if given in _RHO_RULES:
            raise InputError("cholette-dagum does not estimate rho. Give a number from 0 to 1, such as 0.9.")
        return _word_or_number("rho", given, (), 0, 1)
    return _word_or_number("rho", given, _RHO_RULES, -RHO_LIMIT, 1)


def _by_period(name: str, used: dict[str, Any]) -> pd.Series | None:
    if name not in used:
        return None
    if not isinstance(used[name], pd.Series | dict):
        raise InputError(f'{name} is {used[name]!r}. Give numbers by period, as in {{"2024": 0.5}}.')
    series = pd.Series(used[name])
    for value in series:
        _number(f"A value of {name}", value, 0)
    return series
