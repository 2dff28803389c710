"""What `disaggregate` returns."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .fit import Compatibility


@dataclass(frozen=True, repr=False, eq=False)
class Disaggregation:
    """One series at the higher frequency. Printing it gives its `summary`."""

    values: pd.Series
    std_errors: pd.Series
    """Of each value; NaN where the method has no model, or too few benchmarks to estimate it."""
    preliminary: pd.Series
    """What the indicators gave before the totals were imposed; NaN without an indicator."""
    benchmarks: pd.DataFrame
    """Those used: `value`, the `first` and `last` period spanned, and the `level` a flat series needs."""
    method: str
    conversion: str
    model: str
    coefficients: pd.Series
    coefficient_errors: pd.Series
    df: int
    """Benchmarks less estimated coefficients: the degrees of freedom of the intervals."""
    rho: float | None
    log_likelihood: float | None
    compatibility: Compatibility | None
    integration: dict[str, int]
    lower_bound: float | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """`value`, `std_error`, the 95% interval from `lower` to `upper`, and `preliminary`."""
        margin = stdtrit(max(self.df, 1), 0.975) * self.std_errors
        return pd.DataFrame(
            {
                "value": self.values,
                "std_error": self.std_errors,
                "lower": (self.values - margin).clip(lower=self.lower_bound),
                "upper": self.values + margin,
                "preliminary": self.preliminary,
            }
        )

    def summary(self) -> str:
        index, used = self.values.index, self.benchmarks
        before, after = (index < used["first"].iloc[0]).sum(), (index > used["last"].iloc[-1]).sum()
        facts = {
            "Series": self.values.name,
            "Method": f"{self.method}: {self.model}",
            "Benchmarks": f"{len(used)} ({self.conversion}), {used.index[0]} to {used.index[-1]}",
            "Result": f"{len(index)} periods, {index[0]} to {index[-1]}",
            "Extrapolated": f"{before} before, {after} after" if before or after else None,
            "ρ": None if self.rho is None else f"{self.rho:.4f}",
            "Log-likelihood": None if self.log_likelihood is None else f"{self.log_likelihood:.3f}",
            "Standard error": self._precision(),
            "Integration": ", ".join(f"{name} I({d})" for name, d in self.integration.items()) or None,
        }
        if test := self.compatibility:
            facts["Compatibility"] = f"K = {test.statistic:.2f} on {test.df} df, p = {test.p_value:.3f}"
        lines = [f"{name:<16}{fact}" for name, fact in facts.items() if fact is not None]
        if len(self.coefficients):
            table = pd.DataFrame({"coefficient": self.coefficients, "std_error": self.coefficient_errors})
            lines += ["", table.dropna(axis=1, how="all").to_string(float_format="{:.6g}".format)]
        remarks = [f"Warning: {text}" for text in self.warnings] + [f"Note: {text}" for text in self.notes]
        return "\n".join(lines + ([""] if remarks else []) + remarks)

    def __repr__(self) -> str:
        return self.summary()

    def _precision(self) -> str:
        if self.std_errors.isna().all():
            return "none: it takes a model, and more benchmarks than coefficients"
        return f"{np.median(self.std_errors):.4g} (median), on {self.df} df"


@dataclass(frozen=True, repr=False, eq=False)
class Disaggregations:
    """Many series. `result[name]` is one's own `Disaggregation`."""

    series: dict[Hashable, Disaggregation]
    failures: dict[Hashable, str]
    """Why each of the other series could not be done."""

    def __getitem__(self, name: Hashable) -> Disaggregation:
        return self.series[name]

    @property
    def values(self) -> pd.DataFrame:
        return pd.DataFrame({name: one.values for name, one in self.series.items()})

    @property
    def std_errors(self) -> pd.DataFrame:
        return pd.DataFrame({name: one.std_errors for name, one in self.series.items()})

    def to_frame(self) -> pd.DataFrame:
        """Every series' own frame, indexed by `series` and `period`."""
        frames = [one.to_frame() for one in self.series.values()]
        return pd.concat(frames, keys=pd.Index(list(self.series), tupleize_cols=False), names=["series"])

    def summary(self) -> str:
        failed = [f'"{name}" was not done. {reason}' for name, reason in self.failures.items()]
        return "\n\n".join([one.summary() for one in self.series.values()] + failed)

    def __repr__(self) -> str:
        return self.summary()
