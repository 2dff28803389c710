"""What `forecast` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtrit

from ....config.errors import InputError


@dataclass(frozen=True, repr=False, eq=False)
class Forecast:
    """A forecast steered to its targets. Printing it gives its `summary`.

    The first five fields are Series for one series, and have a column for each variable of a VAR.
    """

    values: pd.Series | pd.DataFrame
    std_errors: pd.Series | pd.DataFrame
    unrestricted: pd.Series | pd.DataFrame
    unrestricted_errors: pd.Series | pd.DataFrame
    history: pd.Series | pd.DataFrame
    targets: pd.DataFrame
    """Each target's `value` and `std_error`, and what the forecast gives for it before and after."""
    model: str
    log: bool
    """Whether the model is of transformed values: forecasts are then medians, and intervals skewed."""
    statistic: float
    """K for the targets as they were given; χ² on `df` when they are compatible with the history."""
    df: int
    p_value: float
    residual_df: int
    alpha: float
    smallest_variance: float
    """The least variance that, added to every target's, makes them compatible at level `alpha`."""
    added_variance: float
    """`smallest_variance` if the targets were relaxed, and else 0."""
    notes: tuple[str, ...]
    in_levels: tuple[str, ...] = ()
    """A survey's variables whose intervals are symmetric, although `log` is set."""
    signed: tuple[str, ...] = ()
    """Those of them whose intervals may reach below zero."""

    @property
    def f_statistic(self) -> float:
        """K / df, which is F on `df` and `residual_df`; it allows for σ² being an estimate."""
        return self.statistic / self.df if self.df else np.nan

    @property
    def f_p_value(self) -> float:
        return float(fdtrc(self.df, self.residual_df, self.f_statistic))

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """By period: a VAR's `variable`, `value`, `std_error`, the interval, and the forecast before."""
        if not 0 < level < 1:
            raise InputError(f"level is {level}. Give the interval's probability, such as 0.95.")
        fields = {
            "value": self.values,
            "std_error": self.std_errors,
            "unrestricted": self.unrestricted,
            "unrestricted_error": self.unrestricted_errors,
        }
        columns = {name: field.to_numpy().ravel(order="F") for name, field in fields.items()}
        steps, value = len(self.values), columns["value"]
        frame = pd.DataFrame(columns, self.values.index[np.arange(len(value)) % steps])
        margin = stdtrit(self.residual_df, (1 + level) / 2) * columns["std_error"]
        variable = pd.DataFrame(self.values).columns.repeat(steps)
        in_logs = self.log & ~variable.isin(self.in_levels)
        floor = np.where(variable.isin(self.in_levels) & ~variable.isin(self.signed), 0, -np.inf)
        relative = np.minimum(np.divide(margin, value, out=np.zeros(len(value)), where=in_logs), 500)
        for place, name, sign in ((2, "lower", -1), (3, "upper", 1)):
            end = np.where(in_logs, value * np.exp(sign * relative), value + sign * margin)
            frame.insert(place, name, np.maximum(end, np.minimum(floor, value)))
        if isinstance(self.values, pd.DataFrame):
            frame.insert(0, "variable", variable)
        return frame

    def summary(self) -> str:
        history, ahead = self.history.index, self.values.index
        lines = [
            f"Model     {self.model}",
            f"History   {len(history)} periods, {history[0]} to {history[-1]}",
            f"Forecast  {len(ahead)} periods, {ahead[0]} to {ahead[-1]}",
        ]
        if len(self.targets):
            lines += ["", _table(self.targets), "", *self._verdict()]
        lines += ["", _table(self.to_frame())]
        return "\n".join(lines + [""] * bool(self.notes) + [f"Note: {note}" for note in self.notes])

    def __repr__(self) -> str:
        return self.summary()

    def _verdict(self) -> list[str]:
        tests = (
            f"K = {self.statistic:.3f} on {self.df} df, p = {self.p_value:.3g}; "
            f"F = {self.f_statistic:.3f} on {self.df} and {self.residual_df} df, p = {self.f_p_value:.3g}"
        )
        level = f"with the history at the {100 * self.alpha:g}% level"
        if not self.smallest_variance:
            return [tests, f"The targets are compatible {level}."]
        least = self.smallest_variance
        amount = f"variance of {least:.5g} (a standard error of {least**0.5:.4g})"
        remedy = (
            f"A {amount} was added to each."
            if self.added_variance
            else f"Adding a {amount} to each would make them so."
        )
        return [tests, f"The targets are not compatible {level}.", remedy]


def _table(frame: pd.DataFrame) -> str:
    return frame.rename_axis(None).to_string(float_format=_figure)


def _figure(value: float) -> str:
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"
