"""The errors of a known kind that could explain a return, each weighed against a real move.

An error is tried on the whole return, on the blocks of variables that sums link, and on single values. Each
block votes for itself, so a return has a dozen candidates however wide its form is.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..numerics.arrays import (
    ByRow,
    Floats,
    Ints,
    Mask,
    log_of,
    some,
    summed,
    zero_filled,
)
from ..numerics.surprise import JUMP, Baseline, Surprise, jump_density, t_density
from ..panel.spec import Spec
from ..rules.edits import Edits
from . import priors as p
from .sent import Sent, Usual

_IMPOSSIBLE = -20.0  # the log odds against a value that an error would make negative


class Kind(IntEnum):
    NONE = 0
    OTHER_UNIT = 1
    RUNNING_TOTAL = 2
    SEVERAL_PERIODS = 3
    SIGNS = 4
    TRADED_PLACES = 5


@dataclass(frozen=True)
class Past(ByRow):
    """What each series' earlier returns have left open: (series, variable), or (series,) where marked."""

    last: Floats
    """The last return, as it was sent; 0 for a blank."""
    owed: Floats
    """The sum of the forecasts for the periods since then."""
    year_so_far: Floats
    peak: Floats
    """The largest absolute value that was believed, or 0."""
    trough: Floats
    """And the smallest that was not zero."""
    factor: Floats
    """(series,), like the rest; what the last return was divided by as a slip, or 0."""
    odds_real: Floats
    """That this was a real change."""
    drift: Floats
    """The sum of the misses of the returns that were so divided."""
    climb: Floats
    """How far those returns have moved since the first, in logs."""
    running_chance: Floats
    several_habit: Floats
    """That its last return after a silence covered the silent periods."""


@dataclass(frozen=True)
class Candidate(ByRow):
    """(return,), but for the first two."""

    true: Floats
    cells: Mask
    kind: Ints
    factor: Floats
    """Of a slip: what is reported over what is true."""
    miss: Floats
    """Of the true values, from their forecasts, in logs."""
    log_weight: Floats
    """Its chance, times the density that it gives the return."""
    log_real: Floats
    """The same for a real move of these values."""
    forced: Mask
    """The values break a rule as they are, and keep it so."""
    firm: Mask
    """It may overrule values that keep the rules."""

    @classmethod
    def none(cls, values: Floats) -> "Candidate":
        count = len(values)
        never, zero = np.full(count, -np.inf), np.zeros(count)
        no = np.zeros(count, bool)
        cells, kind = np.zeros(values.shape, bool), np.zeros(count, np.int8)
        return cls(values.copy(), cells, kind, zero, zero.copy(), never, never.copy(), no, no.copy())


class Rivals:
    """For some returns (return, variable). No error may change an analyst's value, or a declared share."""

    def __init__(
        self,
        spec: Spec,
        baseline: Baseline,
        edits: Edits,
        sent: Sent,
        usual: Usual,
        past: Past,
        established: Mask,
    ) -> None:
        self.spec, self.baseline, self.edits, self.sent, self.past = spec, baseline, edits, sent, past
        self.usual = usual
        self.established, self.values = established, sent.values
        self.present = np.abs(sent.values) > 0
        self.surprise = surprise = Surprise(baseline, sent.values, spec.step)
        self.moved = surprise.trees.along_paths(surprise.residual) * surprise.known
        """How far each value is from its forecast, in logs."""
        self.variance = surprise.trees.along_paths(surprise.variance * surprise.known) + ~surprise.known
        self.growth = self.moved * np.where(spec.signed, np.sign(zero_filled(sent.values)), 1)
        """The same, away from zero."""
        self.broken = edits.broken(sent.values) if not sent.passes.all() else np.zeros_like(established)
        self.best = Candidate.none(sent.values)
        """The likeliest error. Its `log_real` is that of the likeliest real move along any candidate."""
        self._totals = np.full((len(Kind), len(sent.values)), -np.inf)

    def weight_of_best_kind(self) -> Floats:
        """Rival sets of values under one kind of error do not speak against that kind."""
        return np.take_along_axis(self._totals, self.best.kind[None].astype(int), axis=0)[0]

    def weight_of_errors(self) -> Floats:
        return np.logaddexp.reduce(self._totals, axis=0)

    def together(
        self,
        rows: Ints,
        kind: Kind,
        true: Floats,
        cells: Mask,
        size: Floats,
        chance: Floats,
        play: Floats,
        goes_on: Mask,
    ) -> tuple[Candidate, Surprise, Floats]:
        """An error that has moved `cells` by about `size`; the surprise that is left, and the spread of their
        common move."""
        true = np.where(cells, true, self.values[rows])
        after = Surprise(self.baseline[rows], true, self.spec.step + 2 * play)
        move = after.along(cells)
        spread = np.minimum(move.spread, 10)
        reach = p.FITS * spread + p.FITS_BESIDES * np.abs(size)
        fits = np.abs(move.size) <= np.where(goes_on, np.maximum(reach, p.GOES_ON), reach)
        possible, forced = self.under_the_rules(rows, true, cells, play)
        as_error = chance * t_density(move.size, spread**2) * (fits & possible)
        as_real = t_density(move.size + size, spread**2) + JUMP * jump_density(move.size + size)
        weight = (after.in_ratios(cells * 1.0) != 0) / after.variance
        is_established = 2 * summed(weight * self.established[rows]) > summed(weight)
        found = Candidate(
            true=true,
            cells=cells,
            kind=np.full(len(rows), kind, np.int8),
            factor=np.zeros(len(rows)),
            miss=move.size,
            log_weight=move.log_fit + log_of(as_error),
            log_real=move.log_fit + log_of(as_real),
            forced=forced,
            firm=is_established,
        )
        return found, after, spread

    def under_the_rules(
        self, rows: Ints, true: Floats, cells: Mask, play: Floats | None
    ) -> tuple[Mask, Mask]:
        """(return,); whether the true values may be so, and whether they mend a rule."""
        sent, before = self.sent[rows], self.broken[rows]
        after = self.edits[rows].broken(true, play)
        possible = ~some(after & (cells | ~before)) & ~some(cells & (sent.by_analyst | sent.declared))
        possible &= some(cells & (true != 0))
        return possible, some(before & cells)

    def gain(self, rows: Ints, true: Floats) -> Floats:
        """The log of how much likelier each value is as `true` than as it was sent."""
        baseline, variance = self.baseline[rows], self.variance[rows]
        step = baseline.logs_of(np.where(true == 0, self.spec.step / 4, true)) - baseline.logs_of(
            self.values[rows]
        )
        moved = self.moved[rows]
        gain = np.log(t_density(moved + step, variance) / t_density(moved, variance))
        return np.where(np.isnan(gain), _IMPOSSIBLE * (true < 0), gain) * self.surprise.known[rows]

    def vote(self, gain: Floats) -> Mask:
        return self.spec.rulebook.over_blocks(np.add, gain) > 0

    def enter(self, rows: Ints, found: Candidate) -> None:
        best, cell = self.best, (found.kind.astype(int), rows)
        self._totals[cell] = np.logaddexp(self._totals[cell], found.log_weight)
        real = np.maximum(best.log_real[rows], found.log_real)
        better = found.log_weight > best.log_weight[rows]
        best[rows[better]] = found[better]
        best.log_real[rows] = real
