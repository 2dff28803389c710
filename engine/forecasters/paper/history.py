"""What each series' VAR is fitted to."""

import numpy as np

from ...numerics.arrays import Floats, Ints, Mask
from ...numerics.autoregression import VarFit, deterministic_terms, solve_var
from ...panel.spec import Spec
from ...panel.state import Memory

KEPT_PERIODS = 120  # of the differenced series, for the diagnostics; the fit itself uses every period
_SPARE_ROWS = 10  # beyond the regressors, before a fit is trusted: about three years for the paper's model


class PaperHistory:
    """For one tree of ratios, each series' differenced coordinates and their sums of products."""

    def __init__(self, spec: Spec, variables: Ints, memory: Memory) -> None:
        self.spec, self.order, self.width = spec, spec.model.order, len(variables)
        self.names = [spec.variables[k] for k in variables]
        width, name = self.width, f"paper.{variables[0]}"
        self.regressors = self.order * width + self.terms(np.arange(1)).shape[-1]
        self.products = memory.take(f"{name}.products", *[self.regressors + width] * 2)
        self.count = memory.take(f"{name}.count")
        self.differences = memory.take(f"{name}.differences", width, slots=KEPT_PERIODS)
        """The period's number modulo the slots gives its slot."""
        self.fitted = memory.take(f"{name}.fitted", slots=KEPT_PERIODS, dtype=bool)
        self.period = memory.take(f"{name}.period", dtype=np.int32)
        """The last period taken in."""

    def terms(self, periods: Ints) -> Floats:
        calendar, settings = self.spec.calendar, self.spec.model
        spans = [intervention.periods(calendar) for intervention in settings.interventions]
        return deterministic_terms(calendar, periods, settings.seasonal, spans)

    def row(self, period: int) -> Floats:
        """(series, regressor)."""
        lags = [self.differences[(period - lag) % KEPT_PERIODS] for lag in range(1, self.order + 1)]
        terms = self.terms(np.array([period]))
        return np.concatenate([*lags, np.repeat(terms, len(self.count), axis=0)], axis=-1)

    def append(self, period: int, differences: Floats, fitted: Mask) -> None:
        row = np.concatenate([self.row(period), differences], axis=-1) * fitted[:, None]
        self.products += np.einsum("ni,nj->nij", row, row)
        self.count += fitted
        self.differences[period % KEPT_PERIODS], self.fitted[period % KEPT_PERIODS] = differences, fitted
        self.period[:] = period

    @property
    def long_enough(self) -> Mask:
        return self.count >= self.regressors + max(_SPARE_ROWS, self.width + 2)

    def fit(self, rows: Ints) -> VarFit:
        return solve_var(self.products[rows], self.count[rows], self.width)
