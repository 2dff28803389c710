"""The evidence of errors of a known kind, carried from one return to the next, and what follows from it.

An error is put right if a rule forces a change and it is the likeliest one, or if it is clearly better than
any real move of a series with an established past. Otherwise the return is kept and flagged. Each further
return on the new level makes a real change likelier, until the guess is overturned.
"""

from dataclasses import dataclass, fields

import numpy as np

from ..numerics.arrays import (
    LARGEST,
    ByRow,
    Floats,
    Ints,
    Mask,
    in_batches,
    middle_pair,
    some,
    summed,
    zero_filled,
)
from ..numerics.scales import positive_log
from ..numerics.surprise import Baseline, Surprise
from ..panel.reasons import Basis, Finding
from ..panel.spec import Spec
from ..panel.state import Memory
from ..rules.edits import Edits
from . import priors as p
from .explanations import Kind, Past, Rivals
from .longer_periods import try_running_totals, try_several_periods
from .misplaced import try_signs, try_traded_places
from .other_units import chances_of_slips, try_pounds, try_powers_of_ten
from .sent import Sent, Usual

_BY_CELL = ("last", "owed", "year_so_far", "peak", "trough")
_NUMBERS_FOR_A_CELL = 10
_NEGLIGIBLE = 1e-3  # a spell that is less likely is forgotten
# For each `Kind`: the finding and the basis of a correction, and the finding of a doubt.
_WORDING = np.array(
    [
        (0, 0, 0),
        (Finding.UNIT_SLIP, Basis.RESCALED, Finding.POSSIBLE_UNIT_SLIP),
        (Finding.RUNNING_TOTAL, Basis.INCREASE, Finding.POSSIBLE_RUNNING_TOTAL),
        (Finding.SEVERAL_PERIODS, Basis.SHARE, Finding.POSSIBLE_SEVERAL_PERIODS),
        (Finding.BREAKS_RULE, Basis.SIGN_CHANGED, Finding.SUSPECT),
        (Finding.BREAKS_RULE, Basis.EXCHANGED, Finding.POSSIBLY_TRADED_PLACES),
    ]
)


@dataclass(frozen=True)
class Explained(ByRow):
    """Each return's likeliest error. (series,), but for the first three."""

    true: Floats
    """The values as they would be without it."""
    cells: Mask
    """Those that it is about; none where it is unlikely."""
    overturned: Mask
    """The values that were corrected in the last return, and are now taken to be on a real new level."""
    kind: Ints
    factor: Floats
    """Of a slip: what is reported over what is true."""
    chance: Floats
    clear: Mask

    @classmethod
    def none(cls, values: Floats) -> "Explained":
        count = len(values)
        return cls(
            true=values.copy(),
            cells=np.zeros(values.shape, bool),
            overturned=np.zeros(values.shape, bool),
            kind=np.zeros(count, np.int8),
            factor=np.zeros(count),
            chance=np.zeros(count),
            clear=np.zeros(count, bool),
        )

    @property
    def put_right(self) -> Mask:
        return self.cells & self.clear[:, None]

    @property
    def possible(self) -> Mask:
        return self.cells & ~self.clear[:, None]

    @property
    def is_flagged(self) -> Mask:
        """Unlike a faint sign of a running total, which only keeps the return from being learnt."""
        return self.chance > p.DOUBTED

    @property
    def finding(self) -> Ints:
        """(series, 1), like the next two; of a correction."""
        return np.where(
            np.isin(self.factor, (p.POUNDS, 1 / p.POUNDS)), Finding.POUNDS, _WORDING[self.kind, 0]
        )[:, None]

    @property
    def basis(self) -> Ints:
        return _WORDING[self.kind, 1, None]

    @property
    def finding_if_kept(self) -> Ints:
        return _WORDING[self.kind, 2, None]

    @property
    def is_a_sum(self) -> Mask:
        return np.isin(self.kind, (Kind.RUNNING_TOTAL, Kind.SEVERAL_PERIODS))


class Evidence:
    def __init__(self, spec: Spec, memory: Memory) -> None:
        self._spec = spec
        shapes = {field.name: (spec.width,) if field.name in _BY_CELL else () for field in fields(Past)}
        self.past = Past(**{name: memory.take(f"evidence.{name}", *shape) for name, shape in shapes.items()})

    def weigh(
        self,
        period: int,
        baseline: Baseline,
        edits: Edits,
        sent: Sent,
        usual: Usual,
        established: Mask,
        open_levels: list[tuple[Floats, Floats]],
    ) -> Explained:
        """`open_levels` are other levels that each series could really be on, each with its chances."""
        out, surprise = Explained.none(sent.values), Surprise(baseline, sent.values, self._spec.step)
        place = self._place_in_year(period)
        rows = np.flatnonzero(self._worth_weighing(surprise, sent, place))
        for part in in_batches(rows, _NUMBERS_FOR_A_CELL * self._spec.width):
            past = self.past[part]
            rivals = Rivals(
                self._spec, baseline[part], edits[part], sent[part], usual[part], past, established[part]
            )
            _try_every_error(rivals, place)
            as_sent = _as_sent(
                rivals.surprise, [(offset[part], chance[part]) for offset, chance in open_levels]
            )
            out[part] = _conclude(rivals, as_sent, past, sent[part], place)
            self.past[part] = past
        return out

    def _place_in_year(self, period: int) -> int:
        return int(
            self._spec.calendar.place_in_year(np.array([period - (self._spec.edit.year_starts - 1)]))[0]
        )

    def _worth_weighing(self, surprise: Surprise, sent: Sent, place_in_year: int) -> Mask:
        past, size = self.past, np.abs(surprise.residual)
        far = some((size > p.COULD_BE_MORE) & (size**2 > p.WORTH_WEIGHING**2 * surprise.variance))
        vanished = some((sent.values == 0) & (surprise.baseline.expected != 0))
        in_a_spell = (past.factor != 0) | (past.running_chance > 0)
        could_be_more = some(surprise.residual > p.COULD_BE_MORE) & (
            some(past.owed != 0) | (place_in_year == 1)
        )
        return some(np.abs(sent.values) > 0) & (far | vanished | in_a_spell | could_be_more | ~sent.passes)

    def remember(self, period: int, sent: Sent, believed: Floats, expected: Floats, at_rest: Mask) -> None:
        """`believed` is NaN for an estimate. Nothing is owed for a period `at_rest` (series,)."""
        past, answered = self.past, some(np.abs(sent.values) > 0)[:, None]
        past.owed[:] = (past.owed + expected) * ~(answered | at_rest[:, None])
        as_sent = np.where(sent.by_analyst, sent.reported, sent.values)
        np.copyto(past.last, zero_filled(as_sent).clip(-LARGEST, LARGEST), where=answered)
        past.year_so_far[:] *= self._place_in_year(period) > 0
        past.year_so_far[:] += np.where(np.isnan(believed), expected, believed)
        size = np.abs(believed)
        np.copyto(past.trough, size, where=(size > 0) & ((size < past.trough) | (past.peak == 0)))
        np.fmax(past.peak, size, out=past.peak)


def _try_every_error(rivals: Rivals, place_in_year: int) -> None:
    try_powers_of_ten(rivals)
    try_pounds(rivals)
    try_several_periods(rivals)
    try_running_totals(rivals, place_in_year)
    try_signs(rivals)
    try_traded_places(rivals)


def _as_sent(surprise: Surprise, open_levels: list[tuple[Floats, Floats]]) -> Floats:
    """(return,); the log weight of the likeliest level on which the return is true."""
    best = summed(surprise.log_density())
    for offset, chance in open_levels:
        if (chance > 0).any():
            on_level = summed(surprise.log_density(surprise.residual - offset * surprise.known))
            best = np.maximum(best, on_level + np.log(np.maximum(chance, 1e-300)))
    return best


def _conclude(rivals: Rivals, as_sent: Floats, past: Past, sent: Sent, place_in_year: int) -> Explained:
    """Changes `past` to what the next return is weighed with."""
    best = rivals.best
    no_error = np.maximum(as_sent, best.log_real) + np.log1p(-past.running_chance)
    chance = np.exp(rivals.weight_of_best_kind() - np.logaddexp(no_error, rivals.weight_of_errors()))

    # That a slip is repeated says nothing for it: a real change would be repeated as well.
    in_spell, is_slip = past.factor != 0, best.kind == Kind.OTHER_UNIT
    goes_on = in_spell & is_slip & (best.factor == past.factor) & (best.log_weight > best.log_real)
    goes_on &= best.log_weight > summed(rivals.surprise.log_density())
    drift = past.drift * goes_on + best.miss
    steps = np.where(best.cells, positive_log(np.abs(sent.values)) - positive_log(np.abs(past.last)), np.nan)
    climb = (past.climb + zero_filled(middle_pair(steps).mean(axis=1))) * goes_on
    has_drifted = np.minimum(np.abs(drift), np.abs(climb)) > p.DRIFT
    _, stays = chances_of_slips(np.where(in_spell, past.factor, 10))
    odds_real = np.where(goes_on, past.odds_real / stays, (1 - chance) / np.maximum(chance, _NEGLIGIBLE))
    odds_real = np.where(goes_on & best.forced, past.odds_real, odds_real)
    odds_real = np.where(goes_on & ~best.forced & has_drifted, np.maximum(odds_real, 1), odds_real)
    chance = np.where(goes_on, 1 / (1 + odds_real), chance)
    clear = np.where(
        best.forced, chance >= 0.5, best.firm & (chance >= np.where(goes_on, p.STILL_BEST, p.CLEARLY_BEST))
    )

    # An analyst's own value says nothing of how the unit reports.
    replaced = some(sent.by_analyst & ~sent.confirmed)
    size = np.log(np.where(in_spell, past.factor, 1))[:, None]
    still_off = (rivals.growth * size > size**2 / 2) & (np.abs(rivals.growth) < 1.5 * np.abs(size))
    overturned = still_off & (in_spell & ~clear & sent.passes & ~replaced)[:, None] & ~sent.by_analyst
    least = np.where(best.kind == Kind.RUNNING_TOTAL, p.MAY_BE_RUNNING, p.DOUBTED)
    likely = (chance > least) & ~some(overturned) & (clear | sent.passes)

    kept = ~replaced
    past.factor[kept] = (best.factor * (clear & is_slip))[kept]
    past.odds_real[kept] = np.maximum(odds_real, p.LEAST_DOUBT)[kept]
    past.drift[kept] = drift[kept]
    past.climb[kept] = climb[kept]
    if place_in_year > 0:
        running = p.RUNNING_STAYS * chance * (best.kind == Kind.RUNNING_TOTAL)
        past.running_chance[kept] = (running * (running > _NEGLIGIBLE))[kept]
    several = chance * (best.kind == Kind.SEVERAL_PERIODS)
    np.copyto(past.several_habit, several, where=some(past.owed != 0))
    return Explained(
        true=np.where(likely[:, None], best.true, sent.values),
        cells=best.cells & likely[:, None],
        overturned=overturned,
        kind=best.kind * likely,
        factor=best.factor,
        chance=chance * likely,
        clear=clear,
    )
