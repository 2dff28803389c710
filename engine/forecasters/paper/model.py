"""The paper's model of a whole return: a VAR for each tree of ratios, and the ratio of means without one."""

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Floats, Ints, every, greatest, transposed, zero_filled
from ...numerics.return_forecast import Correlations, ReturnForecast
from ...panel.block import ModelTable
from ...panel.reasons import Basis
from ...panel.state import Memory
from ...panel.workspace import Shard
from ..description import side_by_side
from ..exact_values import REST_AND_RESUME, RestsAndZeros
from ..method import Published, UnitModel
from ..office import RatioOfMeansModel
from . import description
from .var import TreeVar

_LARGEST_TREE = 12  # variables; a VAR on more would need decades of history
_LEAST_VARIANCE = 1e-300


class PaperModel(UnitModel):
    """The VARs work on the logit of each ratio to its root. Screening gets the survey's own ratios."""

    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard)
        spec, bounds = self.spec, self.bounds
        self._scale = spec.scale(len(self.block.group)).as_in_the_paper(bounds.low, bounds.high, spec.bounded)
        self._fallback, self._zeros = RatioOfMeansModel(shard, memory), RestsAndZeros(spec, memory)
        trees = [
            np.flatnonzero(spec.trees.root == root)
            for root in np.flatnonzero(spec.trees.is_root & ~spec.signed)
        ]
        self._vars = [TreeVar(spec, tree, memory) for tree in trees if len(tree) <= _LARGEST_TREE]
        self._several = [tree for tree in trees if len(tree) > 1]

    def forecast(self, at: int) -> ReturnForecast:
        fallback = self._with_own_zeros(at, self._fallback.forecast(at))
        scale = self._scale = self._scale.sized(fallback.scale.size)
        mean = scale.squeeze(scale.trees.differences(fallback.logs))
        rounding = scale.rounding_variance(scale.backward(mean), self.spec.step) / scale.slope(mean) ** 2
        self._cause = np.full(mean.shape, Basis.SHORT_HISTORY, np.int8)
        self._covariances: list[tuple[Ints, Ints, Floats]] = []
        basis = fallback.basis.copy()
        for var in self._vars:
            found = var.forecast(self.block.periods[at], rounding[:, var.variables])
            rows = np.flatnonzero(found.cause == 0)
            cells = np.ix_(rows, var.variables)
            self._cause[:, var.variables] = found.cause[:, None]
            mean[cells] = found.mean
            basis[cells] = np.where(found.singular, Basis.SINGULAR_VAR, Basis.VAR)[:, None]
            self._covariances.append((rows, var.variables, found.covariance))
        self._mean, by_var = mean, self._cause == 0
        named = np.isin(basis, (Basis.RATIO_OF_MEANS, Basis.CARRY_FORWARD))
        self._basis = np.where(named, self._cause, basis)

        slope, variance = scale.slope(mean), fallback.variance.copy()
        for rows, variables, covariance in self._covariances:
            to_links = self._to_links(variables) * slope[np.ix_(rows, variables)][:, None, :]
            variance[np.ix_(rows, variables)] = np.vecdot(to_links @ covariance, to_links).clip(
                _LEAST_VARIANCE
            )
        assert fallback.point is not None
        self._screening = replace(
            fallback,
            mean=np.where(by_var, self.spec.trees.differences(scale.log_values(mean)), fallback.mean),
            variance=variance,
            tolerance=fallback.tolerance * ~by_var,
            basis=self._basis,
            point=np.where(by_var, np.nan, fallback.point),
        )
        return self._screening

    def for_estimates(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        scale, by_var = self._scale, self._cause == 0
        fallback = self._with_own_zeros(at, self._fallback.for_estimates(at, forecast))
        assert fallback.point is not None and fallback.on_doubted is not None
        mean = scale.squeeze(scale.trees.differences(fallback.logs))
        mean = np.where(by_var, self._on_level_of(forecast), mean)
        slope = scale.slope(mean)
        variance = fallback.variance.copy()
        blocks = {}
        for variables in self._several:
            from_links = np.linalg.inv(self._to_links(variables)).round() / slope[:, variables, None]
            blocks[variables[0]] = (from_links * variance[:, None, variables]) @ transposed(from_links)
        for rows, variables, covariance in self._covariances:
            variance[np.ix_(rows, variables)] = np.diagonal(covariance, axis1=1, axis2=2)
            if len(variables) > 1:
                blocks[variables[0]][rows] = covariance
        for variables in self._several:
            variance[:, variables] = np.diagonal(blocks[variables[0]], axis1=1, axis2=2)
        variance = variance.clip(_LEAST_VARIANCE)

        def correlations(rows: Ints) -> Floats:
            matrices = np.tile(np.eye(self.spec.width), (len(rows), 1, 1))
            for variables in self._several:
                root = np.sqrt(variance[np.ix_(rows, variables)])
                block = blocks[variables[0]][rows] / root[:, :, None] / root[:, None, :]
                matrices[:, variables[:, None], variables] = block
            return matrices

        tested = ~np.isnan(forecast.unless_zero) & (forecast.zero_chance < 0.5) & ~self.spec.signed
        return replace(
            fallback,
            scale=scale,
            mean=mean,
            variance=variance,
            tolerance=fallback.tolerance * ~by_var / slope**2,
            basis=self._basis,
            correlations=Correlations(correlations),
            normal=every(by_var | ~tested) & greatest(by_var),
            point=np.where(by_var, np.nan, fallback.point),
            keeps_ratios=~by_var,
            prorated=every(~by_var),
            on_doubted=fallback.on_doubted & ~by_var,
        )

    def _with_own_zeros(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        """The paper says nothing of zeros, so a series' own record decides, as under the default method."""
        assert forecast.peers_at_rest is not None
        rest, if_active = self._zeros.chances(self.block.periods[at], *REST_AND_RESUME)
        if_active = np.where(np.isnan(if_active), forecast.zero_chance, if_active)
        chance = np.where(forecast.peers_at_rest, forecast.zero_chance, np.fmax(rest, if_active))
        return replace(forecast, zero_chance=chance, zero_if_active=if_active)

    def _to_links(self, variables: Ints) -> Floats:
        """From a tree's log ratios to its root, to those to each one's parent."""
        logs = self._scale.trees.along_paths(np.eye(self.spec.width)[variables])
        return self.spec.trees.differences(logs)[:, variables].T

    def _on_level_of(self, forecast: ReturnForecast) -> Floats:
        """The VARs' forecast, moved as screening has moved its own."""
        shift = self._scale.trees.differences(forecast.logs - self._screening.logs)
        return self._scale.moved(self._mean, zero_filled(shift))

    def learn(self, at: int, published: Published) -> None:
        self._fallback.learn(at, published)
        self._zeros.learn(self.block.periods[at], np.where(published.observed, published.believed, np.nan))
        expected = self._on_level_of(self._screening.shifted(published.shift.size))
        z = self._scale.forward(published.believed)
        observed = ~np.isnan(self._scale.forward(np.where(published.observed, published.believed, np.nan)))
        for var in self._vars:
            own = np.s_[:, var.variables]
            var.learn(
                self.block.periods[at], z[own], observed[own], expected[own], (expected - self._mean)[own]
            )

    def coefficients(self) -> ModelTable:
        if not self._vars:
            return super().coefficients()
        return side_by_side([description.coefficients(var.history) for var in self._vars])

    def diagnostics(self) -> ModelTable:
        if not self._vars:
            return super().diagnostics()
        seen = greatest(self._fallback.errors.seen)
        return side_by_side([description.model_checks(var.history, seen) for var in self._vars])
