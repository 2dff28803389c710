"""What each cell adds to a total, and the total's figures once all is added."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats, Ints, Mask
from ..numerics.exact_sums import Digits, digits, whole_numbers
from ..panel.reasons import STATUS_NAMES, Status
from ..panel.records import Record
from .error import ErrorTerms, Surprises, error_shape, total_interval

_LARGEST_CUT = 1e250  # a respondent can send any number, and the weighted sum must stay finite


class CellColumns(NamedTuple):
    """Each (cell,)."""

    reported: Floats
    value: Floats
    lower: Floats
    upper: Floats
    expected: Floats
    status: Ints
    flagged: Mask
    guessed: Mask
    """The method chose to correct it, and no analyst has accepted that."""
    not_open: Mask
    tested: Mask
    weight: Floats
    series: Ints
    """Numbered in the order of their keys."""
    unit: Ints


@dataclass(frozen=True)
class TotalSums(Record):
    """Each (total,). From `reported` on they count cells."""

    value: Floats
    size: Floats
    """Of the absolute values, like the next two."""
    estimated: Floats
    taken_away: Floats
    """By how much guesses made reported values smaller."""
    forecasts: Floats
    """The estimates that no value of their own return informed."""
    errors: ErrorTerms
    surprises: Surprises
    reported: Floats
    imputed: Floats
    corrected: Floats
    overridden: Floats
    unresolved: Floats
    flagged: Floats
    not_open: Floats
    blank: Floats
    below_zero: Floats

    @property
    def series(self) -> Floats:
        return self.reported + self.imputed + self.corrected + self.overridden + self.unresolved

    @property
    def due(self) -> Floats:
        return self.series - self.not_open

    @property
    def answered(self) -> Floats:
        return self.series - self.blank


class CellTerms:
    """The terms of the `TotalSums`, worked out once for all the totals that a cell is part of."""

    def __init__(self, cells: CellColumns) -> None:
        counted = {name: cells.status == number for number, name in enumerate(STATUS_NAMES)}
        counted |= {"flagged": cells.flagged, "not_open": cells.not_open, "blank": np.isnan(cells.reported)}
        counted["below_zero"] = (cells.value < 0) | (cells.lower < 0)
        self._terms = [
            whole_numbers(name, np.flatnonzero(is_), np.ones(is_.sum())) for name, is_ in counted.items()
        ]

        tested = np.flatnonzero(counted["reported"] & (cells.value > 0) & (cells.expected > 0))
        surprises = Surprises.of(cells.value[tested], cells.expected[tested]).to_arrays()
        self._terms += [
            whole_numbers(f"surprises.{name}", tested, terms) for name, terms in surprises.items()
        ]

        weighted = cells.weight * np.nan_to_num(cells.value)
        estimated = np.isin(cells.status, (Status.IMPUTED, Status.CORRECTED))
        cut = np.where(cells.guessed, np.abs(cells.reported) - np.abs(cells.value), 0)
        self._terms += [
            digits("taken_away", cells.weight * np.clip(cut, 0, _LARGEST_CUT)),
            digits("value", weighted),
            digits("size", np.abs(weighted)),
            digits("estimated", np.abs(weighted) * estimated),
            digits("forecasts", weighted * (estimated & ~cells.tested)),
        ]

        estimates = np.flatnonzero(estimated)
        self._estimates = estimates = estimates[np.argsort(cells.series[estimates], kind="stable")]
        ends = (cells.weight[estimates] * end[estimates] for end in (cells.value, cells.lower, cells.upper))
        self._shapes, self._unit = error_shape(*ends), cells.unit[estimates]

    def of_totals(self, total: Ints) -> list[Digits]:
        """`total` is the one that each cell adds to."""
        return [*(term.owned_by(total) for term in self._terms), *self._errors(total[self._estimates])]

    def _errors(self, total: Ints) -> list[Digits]:
        """A unit's errors in several groups count as one, since what befalls the unit befalls them all."""
        units = self._unit.max(initial=0) + 1
        cluster, pairs = pd.factorize(total * units + self._unit)
        a, b = (np.bincount(cluster, shape, len(pairs)).astype(float) for shape in self._shapes)
        terms = ErrorTerms.of(a, b).to_arrays()
        return [digits(f"errors.{name}", term).owned_by(pairs // units) for name, term in terms.items()]


class TotalFigures(NamedTuple):
    value: Floats
    lower: Floats
    upper: Floats
    imputed_share: Floats
    response_rate: Floats
    size: Floats


def total_figures(sums: TotalSums, part_of: Ints) -> TotalFigures:
    """`part_of` is as for `total_interval`."""
    value = np.where(sums.series > sums.unresolved, sums.value, np.nan)
    size = np.where(np.isnan(value), np.nan, sums.size)
    below, above = total_interval(sums.errors, sums.surprises, sums.forecasts, part_of)
    not_as_reported = sums.estimated + sums.taken_away
    whole = size + sums.taken_away
    with np.errstate(invalid="ignore", divide="ignore"):
        return TotalFigures(
            value=value,
            lower=value + np.where(sums.below_zero > 0, below, np.maximum(below, -sums.estimated)),
            upper=value + above,
            imputed_share=np.where(whole == 0, 0, np.clip(not_as_reported / whole, 0, 1)),
            response_rate=sums.answered / sums.due,
            size=size,
        )
