"""The stages of `benchmark`: cut the store's series into shards, benchmark each, and publish two tables.

Shards pass through files in a folder of the store, so that Prefect sees only paths and numbers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import BaseModel

from ...config.calendar import MONTHLY, span_label
from ...config.errors import InputError
from ...config.text import plural, printable
from ...engine.panel.spec import Spec
from ...engine.series.benchmarking.figures import AnnualFigures, FigureOutcome, Reason
from ...engine.series.benchmarking.panel import BenchmarkedPanel
from ...engine.series.disaggregation.options import Options, parse_options
from ..review.vintage import open_vintage
from ..review.wording import percent
from ..store import Store
from ..store.inputs import Inputs, read_registers
from ..store.parts import read_part
from ..store.views import literal, period_number
from ..store.writing import save_tables
from ..tables.naming import series_name
from ..tables.parquet import write_parquet
from ..tables.periods import period_column
from ..work.processes import workers_for
from .annual_figures import read_annual_figures, totals_of

_SHARD_SIZE = 500
_SHOWN = 6
_WORTH_PROCESSES = 15_000  # figures
_OUTCOME_WORDS = {
    FigureOutcome.UNKNOWN_SERIES: "the store has no such series, group or domain",
    FigureOutcome.INCOMPLETE: "a period that they span has no value in the store",
    FigureOutcome.ALL_ZERO: "every period is zero, so there is nothing to scale",
    FigureOutcome.FAILED: "the method could not be applied; the column `note` says why",
    FigureOutcome.CONFLICTING: "they are for totals, and disagree with each other or with the units' figures",
}


class BenchmarkRequest(BaseModel, frozen=True):
    """The flow's parameters."""

    store: str
    file: str
    method: str = "denton-cholette"
    conversion: str = "sum"
    criterion: str | None = None
    differences: int | None = None
    rho: float | None = None
    bias: str | None = None
    workers: int | None = None

    def options(self) -> Options:
        options = parse_options(**self.model_dump(exclude={"store", "file", "workers"}), lower_bound=0)
        if options.method in ("boot-feibes-lisman", "lisman-sandee"):
            raise InputError(f"{options.method} would discard the monthly data. Use denton-cholette.")
        return options


class _Plan(BaseModel):
    request: BenchmarkRequest
    run: int


@dataclass(frozen=True)
class BenchmarkSummary:
    counts: list[str]
    """Lines that name no unit."""
    details: list[str]

    def lines(self) -> list[str]:
        return [printable(line) for line in (*self.counts, *self.details)]


class BenchmarkJob:
    """A request whose input has been read and checked. It works on the store's latest run."""

    def __init__(self, request: BenchmarkRequest) -> None:
        options, self.store = request.options(), Store.open(request.store)
        self.request, self.survey, self._series = request, self.store.survey(), self.store.series()
        self._figures, notes = read_annual_figures(Path(request.file), self.survey, self._series)
        self._notes = [*options.notes, *notes]
        periods, calendar, figures = self.store.periods(), self.survey.calendar, self._figures
        months = calendar.months_of(periods[0])[0], calendar.months_of(periods[-1])[1]
        if not ((figures["last"] >= months[0]) & (figures["first"] <= months[-1])).any():
            held = span_label(months[0], months[-1])
            raise InputError(
                f"{request.file} has no figure within the store's months, {held}. Check its years."
            )
        has_totals = figures["unit"].isna().any()  # which tie all the series together
        self._size = len(self._series) if has_totals else self.survey.production.shard_size or _SHARD_SIZE
        self.shards = -(-len(self._series) // self._size)
        self.workers = workers_for(self.survey, request.workers)
        self.is_large = min(self.workers, self.shards) > 1 and len(figures) >= _WORTH_PROCESSES

    @contextmanager
    def folder(self) -> Iterator[Path]:
        with TemporaryDirectory(prefix=".benchmark-", dir=self.store.path) as name:
            yield Path(name)

    def lay_out(self, folder: Path) -> None:
        plan = _Plan(request=self.request.model_copy(update={"store": str(self.store.path)}), run=self._run)
        (folder / "plan.json").write_text(plan.model_dump_json(), "utf-8")
        shard, row = np.divmod(np.arange(len(self._series)), self._size)
        for number in range(self.shards):
            _write_frame(folder / f"series-{number}.parquet", self._series[shard == number])
            own = self._figures[np.minimum(self._figures["series"] // self._size, self.shards - 1) == number]
            own = own.assign(series=own["series"] - number * self._size)
            _write_frame(folder / f"figures-{number}.parquet", own)
        variables = ", ".join(map(literal, self.survey.variables))
        with open_vintage(self.store) as vintage:
            vintage.connection.register("places", pa.table(self._series.assign(shard=shard, place=row)))
            vintage.connection.execute(
                f"COPY (SELECT shard, place, {period_number(self.survey.calendar)}, value, "
                f"list_position([{variables}], variable) - 1 AS variable FROM cells c JOIN places p "
                'ON c.unit = p.unit AND c."group" IS NOT DISTINCT FROM p."group") '
                f"TO {literal(str(folder / 'cells'))} (FORMAT parquet, PARTITION_BY (shard), OVERWRITE)"
            )

    def publish(self, folder: Path) -> BenchmarkSummary:
        unknown = self._figures[self._figures["series"] < 0]
        unknown = unknown.assign(
            edited=np.nan,
            benchmarked=np.nan,
            outcome=FigureOutcome.UNKNOWN_SERIES,
            note=None,
            contradicts=None,
        )
        parts = [pd.read_parquet(folder / f"outcomes-{shard}.parquet") for shard in range(self.shards)]
        figures = pd.concat([part for part in (*parts, unknown) if len(part)], ignore_index=True)
        counts = _outcome_lines(figures)
        if not (figures["outcome"] == FigureOutcome.APPLIED).any():
            example = next((f" For example: {note}" for note in figures["note"].dropna()), "")
            raise InputError(
                f"No figure could be applied, so nothing was written. {' '.join(counts[1:])}{example}"
            )
        breaches = 0

        def cells() -> Iterator[pa.Table]:
            nonlocal breaches
            for shard in range(self.shards):
                part = read_part(folder / f"benchmarked-{shard}.parquet")
                broken = part.select(["unit", "group", "period"]).filter(~part["within_bounds"].to_numpy())
                breaches += len(broken.group_by(broken.column_names).aggregate([]))
                yield part

        tables = {"benchmarked": cells(), "benchmarks": [self._figures_table(figures)]}
        notes = [*self._notes, *save_tables(self.store.path, tables)]
        if breaches:
            counts.append(
                f"In {plural(breaches, 'return')} a rule is broken or a ratio is outside its bounds: see "
                "`within_bounds`."
            )
        counts.append(f"Wrote the tables `benchmarked` and `benchmarks`, from run {self._run}.")
        details = [*self._largest_gaps(figures), *self._contradictions(figures)]
        return BenchmarkSummary(counts, details + [f"Note: {note}" for note in notes])

    @property
    def _run(self) -> int:
        return self.store.run().number

    def _figures_table(self, figures: pd.DataFrame) -> pa.Table:
        count, options = len(figures), self.request.model_dump(exclude={"store", "file", "workers"})
        settings = ", ".join(f"{name}={value}" for name, value in options.items() if value is not None)
        return pa.table(
            {
                **{key: _text(figures[key].to_numpy(object)) for key in ("unit", "group", "domain")},
                "variable": _text(list(self.survey.variables)).take(figures["variable"].to_numpy()),
                **{end: period_column(MONTHLY, figures[end].to_numpy()) for end in ("first", "last")},
                "annual": figures["value"].to_numpy(),
                **{name: pa.array(figures[name], pa.float64()) for name in ("edited", "benchmarked")},
                "outcome": _text([code.name.lower() for code in FigureOutcome]).take(
                    figures["outcome"].to_numpy(int)
                ),
                **{name: _text(figures[name].to_numpy(object)) for name in ("note", "contradicts")},
                "settings": pa.repeat(settings, count),
                "file": pa.repeat(Path(self.request.file).name, count),
                "run": np.full(count, self._run, np.int32),
            }
        )

    def _largest_gaps(self, figures: pd.DataFrame) -> list[str]:
        """An annual figure in the wrong unit would be applied like any other, so the largest are shown."""
        applied = figures[(figures["outcome"] == FigureOutcome.APPLIED) & (figures["edited"] > 0)]
        ratio = applied["value"] / applied["edited"]
        distance = ratio[~np.isclose(ratio, 1)].clip(lower=1e-9).map(np.log).abs()
        lines, names = [], list(self.survey.variables)
        for _, row in applied.assign(change=ratio - 1).loc[distance.nlargest(3).index].iterrows():
            what = f"{_whose(row)}, {names[row['variable']]}"
            lines.append(
                f"  {what}, {span_label(row['first'], row['last'])}: {percent(row['change'], signed=True)}"
            )
        return ["Largest adjustments:", *lines] if lines else []

    def _contradictions(self, figures: pd.DataFrame) -> list[str]:
        found, names = figures.dropna(subset="contradicts"), list(self.survey.variables)
        lines = [
            f"  {_whose(row)}, {names[row['variable']]}, {span_label(row['first'], row['last'])}: "
            f"{row['contradicts']}"
            for _, row in found.head(_SHOWN).iterrows()
        ]
        return ["Figures that contradict a rule:", *lines, *["  …"] * (len(found) > _SHOWN)] if lines else []


def benchmark_shard(folder: Path, shard: int) -> None:
    plan = _Plan.model_validate_json((folder / "plan.json").read_bytes())
    store = Store.open(plan.request.store)
    survey, months = store.survey(plan.run), store.periods(plan.run)
    series, figures = (pd.read_parquet(folder / f"{name}-{shard}.parquet") for name in ("series", "figures"))
    edited = np.full((len(series), len(months), len(survey.variables)), np.nan)
    present = np.zeros(edited.shape, bool)
    for file in (folder / "cells" / f"shard={shard}").glob("*.parquet"):
        cells = read_part(file)
        at = (
            cells["place"].to_numpy(),
            cells["period_number"].to_numpy() - months.start,
            cells["variable"].to_numpy(),
        )
        edited[at], present[at] = cells["value"].to_numpy(), True

    group, groups = pd.factorize(series["group"].fillna(""))
    spec = Spec.of(survey, [name or None for name in groups])
    given = AnnualFigures(
        *(figures[name].to_numpy() for name in ("series", "variable", "first", "last", "value"))
    )
    registers = read_registers(Inputs(store.as_of(plan.run)).registers(), survey.calendar)
    totals = totals_of(figures, series, registers, months) if figures["unit"].isna().any() else []
    panel = BenchmarkedPanel(edited, months.start, spec, group, given, plan.request.options(), totals)
    within = spec.hold(panel.values.swapaxes(0, 1), group, months).T

    row, month, variable = np.nonzero(present)
    numbers = {"edited": edited, "value": panel.values, "std_error": panel.std_errors}
    table = {
        **{key: _text(series[key].to_numpy(object)).take(row) for key in ("unit", "group")},
        "period": period_column(survey.calendar, month + months.start),
        "variable": _text(list(survey.variables)).take(variable),
        **{name: pa.array(values[present], from_pandas=True) for name, values in numbers.items()},
        "reason": _text([code.name.lower() for code in Reason]).take(panel.reasons[present]),
        "within_bounds": within[row, month],
        "run": np.full(len(row), plan.run, np.int32),
    }
    write_parquet(folder / f"benchmarked-{shard}.parquet", [pa.table(table)])
    outcomes = figures.assign(edited=panel.before, benchmarked=panel.after, outcome=panel.outcomes)
    remarks = {"note": pd.array(panel.notes, "str"), "contradicts": pd.array(panel.contradicted, "str")}
    _write_frame(folder / f"outcomes-{shard}.parquet", outcomes.assign(**remarks))


def _whose(figure: pd.Series) -> str:
    if pd.notna(figure["unit"]):
        return series_name(figure["unit"], figure["group"])
    return f"the total of {', '.join(figure[['group', 'domain']].dropna()) or 'the survey'}"


def _outcome_lines(figures: pd.DataFrame) -> list[str]:
    applied = figures[figures["outcome"] == FigureOutcome.APPLIED]
    is_total = applied[["unit", "group", "domain"]].drop_duplicates()["unit"].isna()
    whose = f"{(~is_total).sum():,} series" + f" and {plural(int(is_total.sum()), 'total')}" * bool(
        is_total.any()
    )
    lines = [f"Applied {len(applied):,} of {plural(len(figures), 'figure')}, to {whose}."]
    if count := int(figures["contradicts"].notna().sum()):
        lines.append(f"{count:,} of them contradict a rule, and were met at its cost: see `contradicts`.")
    for outcome, words in _OUTCOME_WORDS.items():
        if count := int((figures["outcome"] == outcome).sum()):
            lines.append(f"{count:,} not applied ({outcome.name.lower()}): {words}.")
    return lines


def _write_frame(path: Path, frame: pd.DataFrame) -> None:
    write_parquet(path, [pa.Table.from_pandas(frame, preserve_index=False)])


def _text(words: list[str] | np.ndarray) -> pa.Array:
    return pa.array(words, pa.string(), from_pandas=True)
