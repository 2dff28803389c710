"""Each series' own model: the pooled coefficients, corrected as far as its own history warrants."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, greatest, least, summed
from ...panel.block import ModelTable
from ...panel.reasons import Basis
from ...panel.state import Memory
from ...panel.workspace import Shard
from ...return_forecast import UNKNOWN, VAGUEST_KNOWN, ReturnForecast, Tails
from ...scales import positive_log
from .. import diagnostics
from ..auxiliary import Auxiliary
from ..description import coefficients_table, diagnostics_table
from ..method import Published, UnitModel
from ..usual import UsualRatios
from . import constants as c
from .analogues import SCORE_BITS, Analogues
from .filter import Filter, Outlook, Report, other_groups, regression_rows
from .peers import Peers, peers_of, pooled_scale
from .regressions import GroupModels, Scores, correlations, members_of
from .rests import Rests

_PEER_SURPRISE, _ANALOGUES = (list(c.CORRECTIONS).index(name) for name in ("own peer surprise", "analogues"))


class OwnFit:
    """The discounted sums that are each series' own part of the model."""

    def __init__(self, memory: Memory, width: int) -> None:
        size = len(c.CORRECTIONS)
        products = memory.take("pooled.products", width, slots=size * (size + 1))
        self.products = products.reshape(size, size + 1, -1, width)
        self.score_products = memory.take("pooled.score_products", width, width)
        self.from_peers = memory.take("pooled.from_peers", width)
        """The mean square of what the peers have added to the forecasts."""
        self.residuals = memory.take("pooled.residuals", width, slots=c.ANALOGUE_PERIODS, dtype=np.float16)
        """Standardized, for the diagnostics; 0 where there is none. A period's slot is its remainder."""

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
        first_pass, self._rests = shard.own(Scores), shard.common(Rests)
        self._scores, self._changes = first_pass.scores, first_pass.changes
        self._scale = pooled_scale(self.bounds)
        self._filter, self._own = Filter(self.spec, memory), OwnFit(memory, self.spec.width)
        self._rest_chance = memory.take("pooled.rest_chance", self.spec.width)
        self._class = self.spec.strata.class_of[self.block.group]
        self._analogues = Analogues(self._scores, self._groups.likeness, members_of(self._class), memory)
        self._auxiliary = Auxiliary(shard, memory, self._groups.auxiliary) if self.spec.auxiliaries else None

    def forecast(self, at: int) -> list[ReturnForecast]:
        group, scale, calibration = self.block.group, self._scale, self._groups.calibration
        peers = peers_of(at, self.spec.strata, group, self._changes, self._groups.index)
        now = self._prediction = self._predict(at, peers)
        started, seen = self._filter.started, self._filter.seen
        start = self._usual.start(at, group, scale, self.bounds, started)
        mean = np.where(started, now.mean, start.mean)

        slope, rounding = scale.slope(mean), self.bounds.rounding_variance(scale.backward(mean))
        from_absent_peers = c.PEER_SHARE * peers.absent * self._own.from_peers
        variance = (now.spread**2 + from_absent_peers) * calibration.stretch[at] ** 2
        variance = np.minimum(variance, VAGUEST_KNOWN / slope**2)
        variance = np.where(started, np.maximum(variance, rounding / slope**2 / 2), start.variance)
        self._covariance = self._with_correlations(at, np.sqrt(variance))
        self._rest_chance[:] = self._rests.chance(at, group, self._rest_chance)
        jump_size = c.JUMP * calibration.large_error[at].take(group, axis=0)
        own_basis = np.where(seen >= c.OWN_MODEL_AFTER, Basis.POOLED, Basis.GROUP_MODEL)
        forecast = ReturnForecast(
            rows=np.arange(len(mean)),
            scale=scale,
            mean=mean,
            covariance=self._covariance,
            tails=Tails(calibration.df[at], calibration.jumps[at]),
            tolerance=jump_size**2 + (c.LEAST_JUMP**2 + rounding) / slope**2,
            basis=np.where(started, own_basis, start.basis),
            seen=greatest(seen),
            last_year=self._filter.last_year(self.block.periods[at], scale, slope),
            zero_chance=self._rest_chance,
        )
        return [forecast]

    def informed(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        if self._auxiliary is None:
            return forecast
        scale = self._scale
        self._logs = np.where(self._filter.started, scale.log_values(forecast.mean), np.nan)
        found = self._auxiliary.inform(at, self._logs, self._prediction.spread * scale.slope(forecast.mean))
        is_telling, far_off = (cells @ scale.path.T > 0 for cells in (found.telling, found.far_off))
        return replace(
            forecast.shifted(summed(found.shift[:, None, :] * scale.path)),
            covariance=forecast.covariance * found.narrowing[:, :, None] * found.narrowing[:, None, :],
            basis=np.where(is_telling, Basis.AUXILIARY, forecast.basis),
            auxiliary_far_off=far_off,
        )

    def _predict(self, at: int, peers: Peers) -> _Prediction:
        group, period = self.block.group, self.block.periods[at]
        outlook = self._filter.outlook(period, peers)
        spread = outlook.scale * self._groups.calibration.widening[at].take(group, axis=0)
        scores = self._scores[at] / 2.0**SCORE_BITS
        terms = outlook.terms | {"other groups": other_groups(scores, scores != 0, self.block.unit) * spread}
        coefficients = dict(
            zip(c.TERMS, self._groups.coefficients[at].take(self._class, axis=1), strict=True)
        )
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

    def _with_correlations(self, at: int, deviation: Floats) -> Floats:
        of_group = self._groups.correlation[at].take(self.block.group, axis=0)
        correlation = correlations(self._own.score_products + c.OWN_CORRELATION_PRIOR * of_group)
        started = self._filter.started
        linked = (started[:, :, None] & started[:, None, :]) | np.eye(started.shape[-1], dtype=bool)
        return correlation * linked * deviation[:, :, None] * deviation[:, None, :]

    def learn(self, at: int, published: Published) -> None:
        now, own, scale, period = self._prediction, self._own, self._scale, self.block.periods[at]
        self._rest_chance *= ~published.observed
        if self._auxiliary:
            logs = np.where(published.observed, positive_log(published.value), np.nan)
            self._auxiliary.learn(at, logs, scale.log_ratios(logs - self._logs))
        z = scale.forward(published.value)
        observed = ~np.isnan(z) & published.observed & published.observed[:, scale.partner]
        # A ratio starts only when it is reported. The base starts as soon as it can be estimated.
        z[:, 1:] = np.where(self._filter.started | observed, z, np.nan)[:, 1:]
        report = Report(z, observed, scale.forward(published.sent), published.confirmed, published.shift)
        jump = self._filter.follow(period, scale, now.mean, published.shift)
        usable = self._filter.learn(period, now.outlook, jump, now.mean + jump, now.spread, report)

        error, left_by_group = (np.where(usable, z - forecast, 0) for forecast in (now.mean, now.by_group))
        rows = regression_rows(now.corrections, left_by_group, error, now.spread, usable)
        for products, row in zip(own.products, rows[:-1], strict=True):
            products *= c.OWN_DISCOUNT
            products += row * rows
        self._analogues.learn(np.clip(left_by_group / now.spread, -c.LARGEST_SCORE, c.LARGEST_SCORE))

        score = np.clip(error / now.spread, -c.CORRELATED_REACH, c.CORRELATED_REACH)
        own.score_products *= c.OWN_CORRELATION_DISCOUNT
        own.score_products += score[:, :, None] * score[:, None, :]
        from_surprise = c.TERMS["group surprise"] * now.corrections[_PEER_SURPRISE]
        from_peers = from_surprise**2 + now.corrections[_ANALOGUES] ** 2
        from_peers = c.PEER_SHARE_DISCOUNT * own.from_peers + (1 - c.PEER_SHARE_DISCOUNT) * from_peers
        np.copyto(own.from_peers, from_peers, where=usable)
        own.residuals[period % c.ANALOGUE_PERIODS] = np.clip(error / now.spread, -100, 100)

    def coefficients(self) -> ModelTable:
        spec, year = self.spec, self.spec.calendar.per_year
        terms = [term.format(year=year, year_and_one=year + 1) for term in c.TERMS]
        terms += [*c.CORRECTIONS, *(f"covariance with {name}" for name in spec.variables)]
        of_group = self._groups.coefficients[-1][:, self._class]
        coefficients = np.moveaxis(np.concatenate([of_group, self._own.coefficients()]), 0, -1)
        table = np.concatenate([coefficients, self._covariance], axis=-1)
        started = self._covariance[:, :1, :1] < UNKNOWN / 2
        return coefficients_table(spec, terms, np.where(started, table, np.nan))

    def diagnostics(self) -> ModelTable:
        """On one-step forecast errors, which use up no degrees of freedom."""
        periods = self.block.periods.stop + np.arange(-c.ANALOGUE_PERIODS, 0)
        errors = self._own.residuals[periods % c.ANALOGUE_PERIODS].swapaxes(0, 1).astype(float)
        errors = np.where(errors != 0, errors, np.nan)
        long_enough = least((~np.isnan(errors)).sum(axis=1)) > c.LJUNG_BOX_LAGS
        tests = {
            "ljung_box": diagnostics.ljung_box(errors, 0, c.LJUNG_BOX_LAGS),
            "jarque_bera": diagnostics.jarque_bera(errors),
        }
        return diagnostics_table(self.spec, greatest(self._filter.seen), long_enough, tests, {})
