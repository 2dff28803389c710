"""Each series' own model: the pooled coefficients, corrected as far as its own history warrants."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...numerics.arrays import Floats, greatest, least, zero_filled
from ...numerics.return_forecast import UNKNOWN, VAGUEST_KNOWN, Correlations, ReturnForecast, Tails
from ...numerics.scales import positive_log
from ...panel.block import ModelTable
from ...panel.reasons import Basis
from ...panel.state import Memory
from ...panel.workspace import Shard
from .. import diagnostics
from ..auxiliary import Auxiliary
from ..description import coefficients_table, diagnostics_table, side_by_side
from ..exact_values import RestsAndZeros
from ..method import Published, UnitModel
from ..usual import UsualRatios
from . import constants as c
from .analogues import SCORE_BITS, Analogues
from .filter import Filter, Outlook, Report, other_groups, regression_rows
from .peers import Changes, PeerIndex, Peers, peers_of, pooled_scale
from .regressions import GroupModels, Scores, members_of
from .residuals import Residuals
from .rests import Rests
from .track import year_of

_PEER_SURPRISE, _ANALOGUES = (list(c.CORRECTIONS).index(name) for name in ("own peer surprise", "analogues"))


class OwnFit:
    """The discounted sums that are each series' own part of the model."""

    def __init__(self, memory: Memory, width: int) -> None:
        size = len(c.CORRECTIONS)
        products = memory.take("pooled.products", width, slots=size * (size + 1))
        self.products = products.reshape(size, size + 1, -1, width)
        self.from_peers = memory.take("pooled.from_peers", width)
        """The mean square of what the peers have added to the forecasts."""

    def coefficients(self) -> Floats:
        """(correction, series, variable). Elimination across the batch is far quicker than LAPACK's loop."""
        system = self.products.copy()
        for j, (start, strength) in enumerate(c.CORRECTIONS.values()):
            system[j, j] += strength
            system[j, -1] += strength * start
        for j in range(len(system)):
            pivot_row = system[j, j + 1 :] / system[j, j]
            for i, row in enumerate(system):  # a row at a time stays in the processor's cache
                if i != j:
                    row[j + 1 :] -= row[j] * pivot_row
            system[j, j + 1 :] = pivot_row
        return system[:, -1]


@dataclass(frozen=True)
class _Prediction:
    """What `learn` needs of a period's forecast."""

    outlook: Outlook
    by_group: Floats
    corrections: Floats
    mean: Floats
    spread: Floats


class PooledModel(UnitModel):
    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard)
        self._usual, self._groups = shard.common(UsualRatios), shard.common(GroupModels)
        self._index, self._rests = shard.common(PeerIndex), shard.common(Rests)
        self._scores, self._changes = shard.own(Scores).scores, shard.own(Changes)
        self._scale, self._zeros = pooled_scale(shard), RestsAndZeros(self.spec, memory)
        self._filter, self._own = Filter(self.spec, memory), OwnFit(memory, self.spec.width)
        self._rest_chance = memory.take("pooled.rest_chance", self.spec.width)
        self._missing = np.isnan(shard.edited.values)
        self._class = self.spec.strata.class_of[self.block.group]
        self._residuals = Residuals(self.spec, self._class, memory)
        self._analogues = Analogues(self._scores, self._groups.likeness, members_of(self._class), memory)
        self._auxiliary = Auxiliary(shard, memory, self._groups.auxiliary) if self.spec.auxiliaries else None

    def forecast(self, at: int) -> ReturnForecast:
        group, calibration, period = self.block.group, self._groups.calibration, self.block.periods[at]
        scale = self._scale = self._scale.sized(self._filter.sizes.values)
        peers = peers_of(at, self.spec.strata, group, self._changes, self._index)
        now = self._prediction = self._predict(at, peers)
        started, seen, repeated = self._filter.started, self._filter.seen, self._filter.repeats.expected
        start = self._usual.start(at, group, scale, self.bounds, started)
        mean = self._with_repeats(np.where(started, now.mean, start.mean), repeated)

        slope, rounding = scale.slope(mean), scale.rounding_variance(scale.backward(mean), self.spec.step)
        from_absent_peers = c.PEER_SHARE * peers.absent * self._own.from_peers
        variance = (now.spread**2 + from_absent_peers) * calibration.stretch[at] ** 2
        variance = np.minimum(variance, VAGUEST_KNOWN / slope**2)
        variance = np.where(started, np.maximum(variance, rounding / slope**2 / 2), start.variance)
        jump_size = c.JUMP * calibration.large_error[at].take(group, axis=0)
        own_basis = np.where(seen >= c.OWN_MODEL_AFTER, Basis.POOLED, Basis.GROUP_MODEL)
        own_zero, if_active = self._zero_chances(at)
        self._rest_chance[:] = self._rests.chance(at, group, self._rest_chance)
        of_classes = self._groups.correlation[at]
        self._forecast = ReturnForecast(
            rows=np.arange(len(mean)),
            scale=scale,
            mean=mean,
            variance=variance,
            tolerance=jump_size**2 + (c.LEAST_JUMP**2 + rounding) / slope**2,
            zero_chance=np.maximum(own_zero, self._rest_chance),
            basis=np.where(started, own_basis, start.basis),
            seen=seen.copy(),
            tails=Tails(calibration.df[at], calibration.jumps[at], calibration.far_power[at]),
            correlations=Correlations(
                partial(self._residuals.correlations, period, of_classes, started), self._groups.of_survey[at]
            ),
            with_parent=self._residuals.with_parent(of_classes, started),
            point=repeated,
            zero_if_active=if_active,
            last_year=self._filter.last_year(period),
            peers_at_rest=own_zero <= 0.5,
        )
        return self._forecast

    def _with_repeats(self, mean: Floats, repeated: Floats) -> Floats:
        scale, trees = self._scale, self.spec.trees
        logs, ratios = scale.logs(repeated), scale.release(mean)
        repeats = ~np.isnan(logs)
        logs = np.where(repeats, logs, ratios)
        for child, above in trees.links:
            logs[:, child] += logs[:, above] * ~repeats[:, child]
        return np.where(repeats, scale.squeeze(trees.differences(logs)), mean)

    def _zero_chances(self, at: int) -> tuple[Floats, Floats]:
        """By the series' own past; and the same if its return is not all zeros."""
        group = self.block.group
        stop, resume = (
            each[at].take(group, axis=0) for each in (self._rests.usual_stop, self._rests.usual_resume)
        )
        rest, if_active = self._zeros.chances(self.block.periods[at], stop, resume)
        if_active = np.where(np.isnan(if_active), self._usual.zeros[at].take(group, axis=0), if_active)
        return np.maximum(zero_filled(rest), if_active), if_active

    def informed(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        if self._auxiliary is None:
            return forecast
        trees = self.spec.trees
        has_log = ~trees.any_above(~self._filter.started) & ~self.spec.signed
        self._logs = np.where(has_log, forecast.logs, np.nan)
        found = self._auxiliary.inform(at, self._logs, self._prediction.spread * forecast.slope)
        return replace(
            forecast.shifted(found.shift),
            variance=forecast.variance * found.narrowing**2,
            basis=np.where(trees.any_above(found.telling), Basis.AUXILIARY, forecast.basis),
            auxiliary_far_off=trees.any_above(found.far_off),
        )

    def _predict(self, at: int, peers: Peers) -> _Prediction:
        group, period = self.block.group, self.block.periods[at]
        outlook = self._filter.outlook(period, peers)
        spread = outlook.scale * self._groups.calibration.widening[at].take(group, axis=0)
        scores = self._scores[at] / 2.0**SCORE_BITS
        terms = outlook.terms | {"other groups": other_groups(scores, scores != 0, self.block.unit) * spread}
        # This period's respondents have a say in a value that is missing, but none in how they are judged.
        before, latest = (self._groups.coefficients[each].take(self._class, axis=1) for each in (at, at + 1))
        coefficients = dict(zip(c.TERMS, np.where(self._missing[at], latest, before), strict=True))
        by_group = sum((coefficients[name] * term for name, term in terms.items()), outlook.anchor)
        corrections = np.stack(  # in the order of CORRECTIONS
            [
                terms["lag 1"] - c.SEASON_IN_PERSISTENCE * terms["season lag 1"],
                terms["season"] - c.SEASON_CARRIED_OVER * terms["season lag 1"],
                terms["group surprise"] + terms["survey surprise"],
                outlook.carried - by_group,
                terms["other groups"],
                self._analogues.predict(at) * spread,
            ]
        )
        mean = sum(self._own.coefficients() * corrections, by_group)
        return _Prediction(outlook, by_group, corrections, mean, spread)

    def learn(self, at: int, published: Published) -> None:
        now, own, scale, period = self._prediction, self._own, self._scale, self.block.periods[at]
        trees, values = self.spec.trees, np.where(published.observed, published.believed, np.nan)
        self._rest_chance *= ~published.observed
        self._zeros.learn(period, values)
        if self._auxiliary:
            logs = positive_log(values)
            self._auxiliary.learn(at, logs, trees.differences(logs - self._logs))
        z = self._filter.coordinates(scale, published.believed, now.mean)
        observed = ~np.isnan(z) & (np.abs(values) > 0) & published.observed.take(trees.partner, axis=-1)
        # A ratio starts only when it is reported. A root starts as soon as the rest of its tree gives it.
        starts = observed | (trees.is_root & trees.any_in_tree(np.abs(values) > 0))
        z = np.where(self._filter.started | starts, z, np.nan)
        report = Report(values, z, observed, scale.forward(published.sent), published.shift)
        jump = self._filter.follow(period, scale, now.mean, published.shift)
        usable = self._filter.learn(period, now.outlook, jump, now.mean + jump, now.spread, report)

        error, left_by_group = (np.where(usable, z - forecast, 0) for forecast in (now.mean, now.by_group))
        rows = regression_rows(now.corrections, left_by_group, error, now.spread, usable)
        for products, row in zip(own.products, rows[:-1], strict=True):
            products *= c.OWN_DISCOUNT
            products += row * rows
        self._analogues.learn(np.clip(left_by_group / now.spread, -c.LARGEST_SCORE, c.LARGEST_SCORE))

        from_surprise = c.TERMS["group surprise"] * now.corrections[_PEER_SURPRISE]
        from_peers = from_surprise**2 + now.corrections[_ANALOGUES] ** 2
        from_peers = c.PEER_SHARE_DISCOUNT * own.from_peers + (1 - c.PEER_SHARE_DISCOUNT) * from_peers
        np.copyto(own.from_peers, from_peers, where=usable)
        self._residuals.learn(period, error / now.spread)

    def coefficients(self) -> ModelTable:
        """With the covariances within each tree; those of a wide form would outweigh all the rest."""
        spec, year, forecast = self.spec, year_of(self.spec.calendar), self._forecast
        terms = [term.format(year=year, year_and_one=year + 1) for term in c.TERMS] + list(c.CORRECTIONS)
        of_class = self._groups.coefficients[-1][:, self._class]
        coefficients = np.moveaxis(np.concatenate([of_class, self._own.coefficients()]), 0, -1)
        has_model = forecast.variance.take(spec.trees.root, axis=-1) < UNKNOWN / 2
        tables = []
        for root in np.flatnonzero(spec.trees.is_root):
            tree = np.flatnonzero(spec.trees.root == root)
            names = [spec.variables[k] for k in tree]
            deviation = np.sqrt(forecast.variance[:, tree])
            correlation = self._residuals.correlations(
                self.block.periods.stop,
                self._groups.correlation[-1],
                self._filter.started,
                forecast.rows,
                tree,
            )
            covariance = correlation * deviation[:, :, None] * deviation[:, None, :]
            table = np.where(
                has_model[:, tree, None], np.concatenate([coefficients[:, tree], covariance], axis=-1), np.nan
            )
            tables.append(
                coefficients_table(names, [*terms, *(f"covariance with {name}" for name in names)], table)
            )
        return side_by_side(tables)

    def diagnostics(self) -> ModelTable:
        """On one-step forecast errors, which use up no degrees of freedom."""
        errors = self._residuals.in_order(self.block.periods.stop)
        long_enough = least((~np.isnan(errors)).sum(axis=1)) > c.LJUNG_BOX_LAGS
        tests = {
            "ljung_box": diagnostics.ljung_box(errors, 0, c.LJUNG_BOX_LAGS),
            "jarque_bera": diagnostics.jarque_bera(errors),
        }
        return diagnostics_table(self.spec.variables, greatest(self._filter.seen), long_enough, tests, {})
