"""The commands forecast, disaggregate, reconcile and benchmark."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import StoreFolder, Workers

if TYPE_CHECKING:
    import pandas as pd


Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the result: .csv, .parquet or .xlsx.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME", help="A series to use; repeatable. Default: all."),
]
Order = Annotated[
    str | None, typer.Option(metavar="p,d,q", help="ARIMA orders. Default: chosen from the data.")
]
SeasonalOrder = Annotated[str | None, typer.Option(metavar="P,D,Q", help="Seasonal ARIMA orders.")]
Criterion = Annotated[
    str | None, typer.Option(help="Denton and Cholette-Dagum: proportional (the default) or additive.")
]
Differences = Annotated[int | None, typer.Option(help="The differences kept small: 0, 1 (the default) or 2.")]
Bias = Annotated[str | None, typer.Option(help="Cholette-Dagum: the indicator's known bias, or `estimate`.")]


def forecast(
    file: Annotated[Path | None, typer.Argument(help="A column of periods, and one for each series.")] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(help='Such as "2025-12 = 7" or "sum(2025) = 1200 +- 30"; repeatable.'),
    ] = None,
    other: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Another model's forecast: period, value, std_error.")
    ] = None,
    column: Columns = None,
    store: Annotated[Path | None, typer.Option(metavar="DIR", help="Forecast a unit of this store.")] = None,
    unit: Annotated[str | None, typer.Option(help="The unit, with --store.")] = None,
    group: Annotated[str | None, typer.Option(help="Its group, if it has several.")] = None,
    steps: Annotated[
        int | None, typer.Option(help="Periods ahead. Default: a year, or to the last target.")
    ] = None,
    order: Order = None,
    seasonal_order: SeasonalOrder = None,
    drift: Annotated[
        bool, typer.Option("--drift", help="With --order, give the differences a mean.")
    ] = False,
    lags: Annotated[int | None, typer.Option(help="The VAR's order. Default: chosen from the data.")] = None,
    log: Annotated[
        bool, typer.Option("--log", help="Model logarithms; targets stay in the data's units.")
    ] = False,
    alpha: Annotated[float, typer.Option(help="The level of the compatibility test.")] = 0.05,
    relax: Annotated[
        bool, typer.Option("--relax", help="Add the least uncertainty that makes the targets compatible.")
    ] = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Forecast a series (ARIMA), or several or a unit (VAR), steered to targets."""
    from ..config.errors import InputError, did_you_mean
    from ..engine.series import forecasting
    from ..tasks.series import files as series_files

    if (file is None) == (store is None) or (store is None) != (unit is None) or (group and not unit):
        raise InputError("Give either a FILE, or --store and --unit.")
    _check_targets(out, plot, [file, other])
    if store and unit is not None:
        if out:
            from ..tasks.review.export import check_result_target
            from ..tasks.store import Store

            check_result_target(Store.open(store), out)
        (history, survey, group), notes = series_files.unit_history(store, unit, group), []
        if absent := [name for name in column or () if name not in history]:
            raise InputError(
                "--column: there is no variable "
                f'"{absent[0]}".{did_you_mean(absent[0], list(history.columns))}'
            )
        history, survey = (history[column], None) if column else (history, survey)
    else:
        (history, notes), survey = series_files.read_series(Path(str(file)), column or ()), None
    targets: list[Any] = list(target or ())
    if other:
        frame, more = series_files.read_other_forecast(other)
        targets, notes = [*targets, frame], notes + more
    result = forecasting.forecast(
        history,
        targets,
        steps=steps,
        order=_numbers(order, "--order", int),
        seasonal_order=_numbers(seasonal_order, "--seasonal-order", int),
        drift=drift,
        lags=lags,
        log=log,
        survey=survey,
        group=group,
        alpha=alpha,
        relax=relax,
    )
    _say(result.summary().split("\n"), notes)
    _save(result, result.to_frame(), out, plot)


def disaggregate(
    low: Annotated[
        Path, typer.Argument(help="The benchmarks: a column of periods, and one for each series.")
    ],
    indicators: Annotated[Path | None, typer.Argument(help="The indicators, laid out likewise.")] = None,
    method: Annotated[
        str,
        typer.Option(
            help="chow-lin, ols, fernandez, litterman, denton, denton-cholette, cholette-dagum, "
            "boot-feibes-lisman, lisman-sandee, vangrevelinghe, ginsburgh or guerrero."
        ),
    ] = "chow-lin",
    conversion: Annotated[
        str, typer.Option(help="sum, mean, first, last, or weights such as 1,1,1,2.")
    ] = "sum",
    to: Annotated[str | None, typer.Option(help="Without indicators: Q, M, W or D.")] = None,
    column: Columns = None,
    indicator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An indicator to use; repeatable. Default: all.")
    ] = None,
    criterion: Criterion = None,
    differences: Differences = None,
    rho: Annotated[
        str | None, typer.Option(help="A number, or maxlog (the default), minrss, minrss-quilis.")
    ] = None,
    rho_min: Annotated[float | None, typer.Option(help="The least rho to consider. Default: 0.")] = None,
    no_intercept: Annotated[bool, typer.Option("--no-intercept", help="Regress without one.")] = False,
    bias: Bias = None,
    order: Order = None,
    seasonal_order: SeasonalOrder = None,
    stages: Annotated[int | None, typer.Option(help="Guerrero: 1 stops after the first stage.")] = None,
    lower_bound: Annotated[
        float | None, typer.Option(help="Keep values above this, and the totals too.")
    ] = None,
    trim: Annotated[bool, typer.Option("--trim", help="Leave out benchmarks beyond the indicators.")] = False,
    rank: Annotated[
        bool, typer.Option("--rank", help="Rank the indicators by compatibility instead.")
    ] = False,
    compare: Annotated[
        bool, typer.Option("--compare", help="Compare every method with --method, or with --truth, instead.")
    ] = False,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The true series, for --compare.")
    ] = None,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Split periods into shorter ones, down to days, that keep their totals."""
    from ..config.errors import InputError, SurveymendError
    from ..engine.series import disaggregation
    from ..tasks.series.files import read_series

    if (rank and compare) or (truth and not compare) or (plot and (rank or compare)):
        raise InputError("--rank, --compare and --plot exclude each other, and --truth needs --compare.")
    if indicators is None and (rank or indicator):
        raise InputError("--rank and --indicator need a file of indicators. Give it after the benchmarks'.")
    _check_targets(out, plot, [low, indicators, truth])
    benchmarks, notes = read_series(low, column or ())
    high, more = read_series(indicators, indicator or ()) if indicators else (None, [])
    notes += more
    options: dict[str, Any] = {
        "conversion": _numbers(conversion, "--conversion", float) if "," in conversion else conversion,
        "to": to,
        "criterion": criterion,
        "differences": differences,
        "rho": rho,
        "rho_min": rho_min,
        "intercept": False if no_intercept else None,
        "bias": bias,
        "order": _numbers(order, "--order", int),
        "seasonal_order": _numbers(seasonal_order, "--seasonal-order", int),
        "stages": stages,
        "lower_bound": lower_bound,
        "trim": trim,
    }
    if rank or compare:
        series = _only_column(benchmarks, low)
        if rank and high is not None:
            table = disaggregation.rank_indicators(series, high, **options)
        else:
            reference = _only_column(read_series(truth)[0], truth, str(series.name)) if truth else method
            table = disaggregation.compare_methods(series, high, reference, **options)
        notes += [f"{name}: {note}" for name, note in table["note"].items() if note]
        _say(_table_lines(table.drop(columns="note")), notes)
        _save(None, table, out, None)
        return
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the summary has them
        result = disaggregation.disaggregate(benchmarks, high, method, **options)
    _say(result.summary().split("\n"), notes)
    if out is None:
        _say(
            ["", *_table_lines(result.values, 24), "", "For every period and its standard error, add --out."]
        )
    _save(result, result.to_frame(), out, plot)
    if result.failures:
        raise SurveymendError(f"{len(result.failures)} of {benchmarks.shape[1]} series could not be done.")


def reconcile(
    file: Annotated[Path, typer.Argument(help="A column of periods, and one for each series.")],
    rule: Annotated[
        list[str] | None, typer.Option(help='Such as "north + south = nation"; repeatable.')
    ] = None,
    rules: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A TOML file with a table of rules, as a survey file has."),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[PERIOD:]NAME", help="A series, or one of its periods, that stays; repeatable."
        ),
    ] = None,
    alterability: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=NUMBER", help="How readily a series changes. Default: 1."),
    ] = None,
    lower_bound: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]NUMBER", help="For all series, or for one; repeatable."),
    ] = None,
    upper_bound: Annotated[list[str] | None, typer.Option(metavar="[NAME=]NUMBER", help="Likewise.")] = None,
    keep_years: Annotated[
        bool, typer.Option("--keep-years", help="Keep each series' sum over each whole year.")
    ] = False,
    keep_sum: Annotated[
        list[str] | None,
        typer.Option(metavar="SPAN", help="Or over a span such as 2023-04/2024-03; repeatable."),
    ] = None,
    tolerance: Annotated[float, typer.Option(help="By how much rounded totals may leave a rule off.")] = 0,
    out: Out = None,
) -> None:
    """Make series keep linear rules, such as that the regions add up to the nation."""
    from ..config.errors import InputError
    from ..engine.series import reconciliation
    from ..tasks.series.files import read_rules, read_series

    if keep_years and keep_sum:
        raise InputError("--keep-years and --keep-sum exclude each other. Give one.")
    _check_targets(out, None, [file, rules])
    frame, notes = read_series(file)
    result = reconciliation.reconcile(
        frame,
        (read_rules(rules) if rules else {}) | {text: text for text in rule or ()},
        [each if each in frame or ":" not in each else each.split(":", 1) for each in fixed or ()],
        alterability=_by_series(alterability, "--alterability", frame),
        lower_bound=_by_series(lower_bound, "--lower-bound", frame),
        upper_bound=_by_series(upper_bound, "--upper-bound", frame),
        keep_sums=keep_sum or keep_years,
        tolerance=tolerance,
    )
    _say(result.summary().split("\n"), notes)
    if out is None:
        _say(["", *_table_lines(result.values, 24), "", "For every value, add --out."])
    _save(result, result.values.rename_axis("period"), out, None)


def benchmark(
    file: Annotated[
        Path, typer.Argument(help="Annual figures: the unit, group or domain, the year, and variables.")
    ],
    store: StoreFolder,
    method: Annotated[
        str, typer.Option(help="denton-cholette, cholette-dagum, or another of disaggregate's.")
    ] = "denton-cholette",
    conversion: Annotated[
        str, typer.Option(help="A figure is its months' sum, mean, first or last.")
    ] = "sum",
    criterion: Criterion = None,
    differences: Differences = None,
    rho: Annotated[float | None, typer.Option(help="Cholette-Dagum: how slowly an adjustment fades.")] = None,
    bias: Bias = None,
    workers: Workers = None,
) -> None:
    """Bring the store's series into line with annual figures, within the survey's rules."""
    from ..flows.session import prefect_session
    from ..tasks.series.benchmark import BenchmarkJob, BenchmarkRequest
    from .console import progress

    request = BenchmarkRequest(
        store=str(store),
        file=str(file),
        method=method,
        conversion=conversion,
        criterion=criterion,
        differences=differences,
        rho=rho,
        bias=bias,
        workers=workers,
    )
    BenchmarkJob(request)  # refuses bad input before any server is started
    with progress() as show, prefect_session(lambda activity: show(activity, 0, 0)):
        from ..flows.benchmark import start
        from ..flows.terminal import attended

        with attended(show):
            summary = start(request)
    _say(summary.lines())


def _numbers(text: str | None, flag: str, kind: type) -> list[Any] | None:
    from ..config.errors import InputError

    try:
        return None if text is None else [kind(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        raise InputError(
            f'{flag}: "{text}" cannot be read. Give numbers with commas between, as 0,1,1.'
        ) from None


def _by_series(given: list[str] | None, flag: str, frame: "pd.DataFrame") -> dict[Any, float]:
    """A number with no name is for all the series that have none of their own."""
    from ..config.errors import InputError

    numbers = {}
    for name, _, number in sorted(
        (text.rpartition("=") for text in given or ()), key=lambda parts: bool(parts[0])
    ):
        try:
            numbers |= dict.fromkeys([name.strip()] if name else frame.columns, float(number))
        except ValueError:
            raise InputError(
                f'{flag}: "{number}" is not a number. Write it as 0.5, or as north=0.5.'
            ) from None
    return numbers


def _only_column(frame: "pd.DataFrame", path: Path, preferred: str | None = None) -> "pd.Series":
    from ..config.errors import InputError

    if preferred in frame:
        return frame[str(preferred)]
    if frame.shape[1] > 1:
        remedy = f'Name one of them "{preferred}".' if preferred else "Choose one with --column."
        raise InputError(f"{path} has {frame.shape[1]} series, and one is needed. {remedy}")
    return frame.iloc[:, 0]


def _check_targets(out: Path | None, plot: Path | None, inputs: list[Path | None]) -> None:
    from ..tasks.tables.files import check_target

    if out:
        check_target(out, inputs=filter(None, inputs))
    if plot:
        from ..tasks.review.plot_style import PLOT_SUFFIXES

        check_target(plot, PLOT_SUFFIXES)


def _save(result: Any, frame: "pd.DataFrame", out: Path | None, plot: Path | None) -> None:
    from ..tasks.series.files import write_frame

    if out:
        write_frame(frame, out)
        _say([f"Wrote {out}"])
    if plot:
        from ..tasks.series import charts

        charts.plot(result, plot)
        _say([f"Wrote {plot}"])


def _table_lines(table: "pd.DataFrame", most: int | None = None) -> list[str]:
    shown = table.rename_axis(None).astype(float)
    return shown.to_string(max_rows=most, max_cols=8, na_rep="–", float_format="{:.6g}".format).split("\n")


def _say(lines: Iterable[str], notes: Iterable[str] = ()) -> None:
    from .console import print_notes, say

    say(*lines)
    print_notes(notes)
