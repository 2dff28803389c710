"""The method of Guerrero and Gaspar: a VAR for each unit on differenced logits, refitted every month."""

from dataclasses import replace

import numpy as np

from ...config.method import Model as Settings
from ..arrays import Arrays, Floats, Ints, Mask, every, some
from ..editing.bounds import Bounds
from ..editing.forecast import Forecast
from ..editing.scale import Scale
from ..monthly.block import Block
from ..monthly.reasons import Basis
from ..monthly.state import Memory
from ..restriction import condition
from .doubts import Doubts
from .office import OfficeModel
from .protocol import Outcome
from .var import VarFit, deterministic_terms, solve_var

KEPT_MONTHS = 120  # of the differenced series, for the diagnostics; the fit itself uses every month
SPARE_ROWS = 10  # beyond the regressors, before a fit is trusted: about three years for the paper's model
_LONGEST_GAP = 6
_EXPLOSIVE = np.log(3)  # how far beyond everything it has reported a unit's forecast may go
_FLOOR = 1e-8


class PaperHistory:
    """Each series' differenced coordinates and their sums of products."""

    def __init__(self, settings: Settings, width: int, memory: Memory) -> None:
        self.settings, self.width = settings, width
        self.regressors = settings.order * width + self.terms(np.arange(1)).shape[-1]
        self.products = memory.take("paper.products", *[self.regressors + width] * 2)
        self.count = memory.take("paper.count")
        self.differences = memory.take("paper.differences", width, slots=KEPT_MONTHS)
        """The month's number modulo the slots gives its slot."""
        self.fitted = memory.take("paper.fitted", slots=KEPT_MONTHS, dtype=bool)
        self.month = memory.take("paper.month", dtype=np.int32)
        """The last month taken in."""

    def terms(self, months: Ints) -> Floats:
        spans = [intervention.months for intervention in self.settings.interventions]
        return deterministic_terms(months, self.settings.seasonal, spans)

    def row(self, month: int) -> Floats:
        """(series, regressor)."""
        lags = [self.differences[(month - lag) % KEPT_MONTHS] for lag in range(1, self.settings.order + 1)]
        terms = self.terms(np.array([month]))
        return np.concatenate([*lags, np.repeat(terms, len(self.count), axis=0)], axis=-1)

    def append(self, month: int, differences: Floats, fitted: Mask) -> None:
        row = np.concatenate([self.row(month), differences], axis=-1) * fitted[:, None]
        self.products += np.einsum("ni,nj->nij", row, row)
        self.count += fitted
        self.differences[month % KEPT_MONTHS], self.fitted[month % KEPT_MONTHS] = differences, fitted
        self.month[:] = month

    @property
    def long_enough(self) -> Mask:
        return self.count >= self.regressors + max(SPARE_ROWS, self.width + 2)

    def fit(self, rows: Ints) -> VarFit:
        return solve_var(self.products[rows], self.count[rows], self.width)


class PaperModel:
    """The coordinates are the change in the base's log growth, and the change in each logit."""

    def __init__(
        self, settings: Settings, block: Block, bounds: Bounds, pool: Arrays, memory: Memory
    ) -> None:
        width = len(bounds.parent)
        self._months, self._bounds, self._scale = block.months, bounds, Scale.paper(bounds)
        self._history = PaperHistory(settings, width, memory)
        self._fallback = OfficeModel(Basis.RATIO_OF_MEANS, block, bounds, pool, memory)
        self._doubts = Doubts(memory, "paper", width)
        self._last = memory.take("paper.last", width)
        self._growth = memory.take("paper.growth")
        self._range = memory.take("paper.range", width, slots=2)
        self._unbroken = memory.take("paper.unbroken", dtype=np.int32)
        self._silent = memory.take("paper.silent", width, dtype=np.int32)
        self._expected = np.zeros_like(self._last)

    def forecast(self, at: int, sent: Floats) -> list[Forecast]:
        history, scale = self._history, self._scale
        (fallback,) = self._fallback.forecast(at, sent)
        self._expected = scale.forward(fallback.scale.backward(fallback.mean))
        ready = history.long_enough & (self._unbroken >= history.settings.order + 2)
        cause = np.select(
            [~ready, self._silent[:, 0] >= _LONGEST_GAP], [Basis.SHORT_HISTORY, Basis.LONG_GAP], 0
        )

        rows = np.flatnonzero(cause == 0)
        fit = history.fit(rows)
        mean = self._last[rows] + np.einsum(
            "nf,nfk->nk", history.row(self._months[at])[rows], fit.coefficients
        )
        mean[:, 0] += self._growth[rows]
        lowest, highest = self._range[:, rows]
        stable = every((mean > lowest - _EXPLOSIVE) & (mean < highest + _EXPLOSIVE))
        cause[rows[~stable]] = Basis.UNSTABLE_FIT
        rows, covariance = rows[stable], fit.covariance[stable]
        self._expected[rows] = mean[stable]

        jump = self._doubts.confirmed(scale.forward(sent) - self._expected)
        self._last += jump
        self._expected += jump
        own = self._by_var(rows, covariance, fallback.seen[rows], jump[rows])
        named = np.isin(fallback.basis, (Basis.RATIO_OF_MEANS, Basis.CARRY_FORWARD))
        fallback = replace(fallback, basis=np.where(named, cause[:, None], fallback.basis))
        return [own, fallback[cause != 0]]

    def _by_var(self, rows: Ints, covariance: Floats, seen: Ints, jump: Floats) -> Forecast:
        scale, mean = self._scale[rows], self._expected[rows]
        identity = np.eye(mean.shape[-1])
        variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0)
        alone = condition(mean, covariance, identity, np.zeros_like(mean))
        singular = some(~alone.free | (alone.spread**2 < _FLOOR * (1 + variance)))
        rounding = self._bounds[rows].rounding_variance(scale.backward(mean)) / scale.slope(mean) ** 2
        floor = singular[:, None] * (np.minimum(rounding, 1) + 100 * _FLOOR * (1 + variance))
        # After estimated months the error spans several steps, which the differenced model accumulates.
        steps = np.sqrt(1 + np.minimum(self._silent[rows], _LONGEST_GAP))
        covariance = (covariance + floor[..., None] * identity) * steps[:, :, None] * steps[:, None, :]
        basis = np.where(singular[:, None], Basis.SINGULAR_VAR, np.full(mean.shape, Basis.VAR))
        return Forecast(
            rows, scale, mean, covariance, None, np.zeros_like(mean), basis, seen, jump * scale.slope(mean)
        )

    def learn(self, at: int, outcome: Outcome) -> None:
        self._fallback.learn(at, outcome)
        z = self._scale.forward(outcome.value)
        observed = ~np.isnan(self._scale.forward(np.where(outcome.observed, outcome.value, np.nan)))
        active = ~np.isnan(z[:, 0])
        self._doubts.hold(self._scale.forward(outcome.sent), z)
        z = np.where(np.isnan(z), np.where(active[:, None], self._expected, self._last), z)

        differences = (z - self._last) * (active & (self._unbroken > 0))[:, None]
        growth = differences[:, 0].copy()
        differences[:, 0] -= self._growth * active
        fitted = every(observed) & (self._unbroken >= self._history.settings.order + 2)
        self._history.append(self._months[at], differences, fitted)

        first = (self._history.count == 0) & (self._unbroken == 0) & active
        self._range[:, first] = z[first]
        np.copyto(self._range[0], np.minimum(self._range[0], z), where=observed)
        np.copyto(self._range[1], np.maximum(self._range[1], z), where=observed)
        self._last[:], self._growth[:] = z, growth
        self._unbroken[:] = (self._unbroken + 1) * active
        self._silent[:] = (self._silent + 1) * (~observed & active[:, None])
