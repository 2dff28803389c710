"""A simulated survey of municipal abattoirs, with known truth. No figure in it is real."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ..config.calendar import MONTHLY
from ..config.loading import load_survey, survey_text
from ..config.survey import Survey
from ..engine.numerics.arrays import Floats, Ints, Mask
from .population import SPECIES, STATES, Population, draw_population
from .reporting import KINDS, draw_gaps, draw_mistakes, draw_spells


@dataclass(frozen=True)
class Simulation:
    """Its tables have `abattoir`, `species` and `month` (YYYY-MM) as text, and are built when first used."""

    survey: Survey
    months: range
    population: Population
    reported: Floats
    """(series, month, variable); NaN where blank, or where no return arrived."""
    received: Mask
    """(series, month)."""
    mistake: Ints
    """(series, month); a place in KINDS where a wrong value was reported, else −1."""

    @cached_property
    def returns(self) -> pd.DataFrame:
        """What the agency received."""
        return self._rows(self.received, self.reported)

    @cached_property
    def truth(self) -> pd.DataFrame:
        """What really happened in every open month, and the kind of `mistake` in its return, if any."""
        is_open = self.population.open
        mistake = _text([None, *KINDS], self.mistake[is_open] + 1)
        return self._rows(is_open, self.population.values).assign(mistake=mistake)

    @cached_property
    def register(self) -> pd.DataFrame:
        """Each abattoir's `state`, and its first and last months where the simulation spans them."""
        units, labels = self.population, self._labels
        return pd.DataFrame(
            {
                "abattoir": pd.array(self._codes, "str"),
                "state": _text(STATES, units.state),
                "opened": _text([None, *labels[1:]], units.opens),
                "closed": _text([*labels, None], units.closes),
            }
        )

    @property
    def _codes(self) -> list[str]:
        units = len(self.population.size)
        return [f"A{number:0{max(4, len(str(units)))}}" for number in range(1, units + 1)]

    @property
    def _labels(self) -> list[str]:
        return [MONTHLY.label(month) for month in self.months]

    def _rows(self, wanted: Mask, values: Floats) -> pd.DataFrame:
        series, month = np.nonzero(wanted)
        keys = {
            "abattoir": _text(self._codes, self.population.unit[series]),
            "species": _text(SPECIES, self.population.species[series]),
            "month": _text(self._labels, month),
        }
        return pd.DataFrame(keys | dict(zip(self.survey.variables, values[wanted].T, strict=True)))


def simulate(
    series: int = 2160,
    months: int = 60,
    *,
    seed: int = 0,
    last: str = "2024-12",
    gaps: float = 0.08,
    errors: float = 0.03,
) -> Simulation:
    """The defaults give the demo: about 900 abattoirs, each with one to four species.

    About `gaps` of the returns are absent or have blanks, and about `errors` of them have a mistake. A
    quarter as many again are part of a spell of misreporting.
    """
    survey, end = load_survey("abattoirs"), MONTHLY.parse(last, "last") + 1
    span = range(end - months, end)
    for_truth, for_mistakes, for_gaps, for_spells = np.random.default_rng(seed).spawn(4)
    population = draw_population(for_truth, survey, series, span)
    reported, mistake = draw_mistakes(for_mistakes, population, errors)
    draw_spells(for_spells, population, span, errors / 4, reported, mistake)
    silent, blank = draw_gaps(for_gaps, population, gaps)
    silent |= np.isnan(reported).all(axis=2)
    received = population.open & ~silent
    blank |= ~received[..., None]
    mistake[((reported == population.values) | blank).all(axis=2)] = -1
    reported[blank] = np.nan
    return Simulation(survey, span, population, reported, received, mistake)


@dataclass(frozen=True)
class DemoFiles:
    returns: Path
    survey: Path
    register: Path
    truth: Path
    last: str
    """The last month of the returns."""


def write_demo(folder: str | PathLike[str], simulation: Simulation | None = None) -> DemoFiles:
    """Write a simulation's files, the demo's by default. The same simulation gives the same bytes."""
    simulation, folder = simulation or simulate(), Path(folder)
    names = ("returns.csv", "survey.toml", "register.csv", "truth.csv")
    returns, survey, register, truth = (folder / name for name in names)
    folder.mkdir(parents=True, exist_ok=True)
    tables = {returns: simulation.returns, register: simulation.register, truth: simulation.truth}
    for path, table in tables.items():
        whole = table.astype({name: "Int64" for name in simulation.survey.variables if name in table})
        whole.to_csv(path, index=False, lineterminator="\n")
    text = survey_text("abattoirs").replace(simulation.survey.name + '"', 'Municipal abattoirs (simulated)"')
    production = '\n[production]\nregister = "register.csv"\ndomains = ["state"]\n'
    survey.write_text(text + production, encoding="utf-8")
    return DemoFiles(returns, survey, register, truth, MONTHLY.label(simulation.months[-1]))


def _text(words: Sequence[str | None], index: Ints) -> pd.Series:
    return pd.Series(pa.array(words, pa.large_string()).take(index), dtype="str")
