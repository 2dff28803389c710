"""Reading a request's files and finding what is new in them. Nothing is written here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import InputError, did_you_mean
from ...config.survey import Survey
from ...engine.numerics.arrays import Floats, Ints, Mask
from ..store import Store
from ..store.inputs import Inputs, read_overrides_of, read_registers
from ..store.published import published_values
from ..store.returns import stored_returns
from ..store.runs import InputFile, Retraction
from ..tables.keys import KEYS, groups_of, keys_table, places, sorted_series
from ..tables.naming import named_returns
from ..tables.overrides import VOID, WITHDRAW, Override, overrides_in
from ..tables.register import SIZE
from ..tables.returns import Returns, key
from .auxiliary import check_units, count_changes
from .files import describe, earlier_copy, files_of_returns, was_retracted
from .late_returns import Arrival, compare
from .overrides import read_overrides
from .reading import expand
from .register import check_coverage, read_register, series_in
from .request import Request
from .restatement import Restatement, ReturnHistory, Scenario, SentRows, Void
from .retraction import retraction_of
from .returns import first_notes, read_files
from .running_totals import find_falls
from .spellings import respelled_units


@dataclass
class Delivery:
    series: pd.DataFrame
    """All of them, old and new."""
    new_series: pa.Table = field(default_factory=KEYS.empty_table)
    arrival: Arrival = field(default_factory=lambda: Arrival(None))
    auxiliary: list[pa.Table] = field(default_factory=list)
    """One for each of the `files` of that role."""
    auxiliary_changes: dict[int, int] = field(default_factory=dict)
    overrides: list[Override] = field(default_factory=list)
    register: pa.Table | None = None
    """Set if it has changed."""
    register_from: int | None = None
    retraction: Retraction | None = None
    restatement: Restatement | None = None
    files: list[InputFile] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Notes on input that is probably a mistake, which the verdict counts too."""
    doubted_settings: list[str] = field(default_factory=list)
    """Those of the notes that name no unit, and a setting that may be why the gate closes."""

    @property
    def groups(self) -> tuple[str | None, ...]:
        return groups_of(self.series)

    @property
    def returns(self) -> Returns | None:
        """Those that are new or revised."""
        return self.arrival.changes

    def add_series(self, keys: pa.Table) -> None:
        self.new_series = pa.concat_tables([self.new_series, keys])
        self.series = sorted_series([keys_table(self.series), keys])


def receive(request: Request, survey: Survey, store: Store) -> Delivery:
    delivery = Delivery(store.series())
    if request.retract:
        delivery.retraction = retraction_of(request.retract, store)
        _restate(delivery, survey, store, None)
        return delivery
    arriving = _receive_returns(delivery, request, survey, store)
    if delivery.series.empty:
        raise InputError(
            f"{request.store} has no returns yet, and none were given. Check --store; to start a store, "
            "name the files of returns, with as much history as you have."
        )
    delivery.notes += _unknown_running_units(delivery.series, survey)
    if request.register_from is not None:
        delivery.register_from = survey.calendar.parse(request.register_from, "--register-from")
    _check_columns(_receive_register(delivery, survey, request.register, store), survey, request)
    files = [file for file in delivery.files if file.role == "auxiliary"]
    for file, table in zip(files, delivery.auxiliary, strict=True):
        delivery.notes += check_units(table, delivery.series, file.name)
    delivery.auxiliary_changes = count_changes(delivery.auxiliary, survey, store, delivery.series)
    _receive_overrides(delivery, survey, request.overrides, store)
    if any(override.action == VOID for override in delivery.overrides):
        _restate(delivery, survey, store, arriving)
    return delivery


def receive_without_store(returns: Returns, survey: Survey) -> tuple[Returns, Delivery]:
    """As for a first run, with the register and the overrides that the survey file names. Gives the returns
    that stand, numbered by all the series."""
    delivery = Delivery(
        returns.series,
        arrival=Arrival(returns),
        notes=[*returns.notes, *first_notes(survey, returns, returns.auxiliary)],
    )
    delivery.notes += _unknown_running_units(delivery.series, survey)
    delivery.notes += find_falls(survey, returns).notes
    no_store = Store(Path(), runs=())
    if _receive_register(delivery, survey, None, no_store) is None and survey.size_column:
        raise InputError(_needs_column(f'the size "{survey.size_column}"', "in [production]."))
    _receive_overrides(delivery, survey, (), no_store)
    returns = returns.among(delivery.series)
    if void := [void.key for void in _voids(delivery.overrides, delivery.series, survey, 1)]:
        returns = returns.only(~np.isin(key(returns.row_series, returns.row_period), void))
        if not len(returns.values):
            raise InputError("The overrides void every return. Withdraw some, or give more returns.")
    return returns, delivery


def _unknown_running_units(series: pd.DataFrame, survey: Survey) -> list[str]:
    listed, units = survey.edit.running_totals, series["unit"].unique()
    unknown = [] if isinstance(listed, bool) else sorted(set(listed) - set(units))
    return [
        f'edit.running_totals lists "{unit}", which has sent no return.{did_you_mean(unit, units)}'
        for unit in unknown[:5]
    ]


def _receive_returns(delivery: Delivery, request: Request, survey: Survey, store: Store) -> Returns | None:
    """Gives all that was read."""
    unread, notes = files_of_returns(request, survey, store)
    delivery.notes += notes
    if not unread:
        return None
    known_groups = [group for group in delivery.groups if group]
    returns, auxiliary, notes = read_files(list(unread), survey, known_groups, by_file=True)
    files = list(unread.values())
    delivery.files += [file for place, file in enumerate(files) if place not in auxiliary]
    delivery.files += [files[place].model_copy(update={"role": "auxiliary"}) for place in auxiliary]
    delivery.auxiliary, delivery.notes = list(auxiliary.values()), [*delivery.notes, *notes]
    if returns is None:
        return None
    if not store.runs():
        delivery.notes += first_notes(survey, returns, delivery.auxiliary)
    else:
        delivery.warnings += respelled_units(
            returns.series["unit"].tolist(), delivery.series["unit"].tolist()
        )
    keys = keys_table(returns.series)
    delivery.add_series(new := keys.filter(pa.array(places(delivery.series, keys) < 0)))
    delivery.arrival = compare(returns, survey, store)
    delivery.notes += delivery.arrival.notes
    if store.runs() and new.num_rows:
        delivery.notes.append(f'New series: {new.num_rows:,}, such as "{new["unit"][0]}".')
        if groups := [f'"{group}"' for group in returns.groups if group and group not in known_groups]:
            delivery.notes.append(f"New groups: {', '.join(groups)}.")
    calendar, changes = survey.calendar, delivery.returns
    if changes:
        falls = find_falls(survey, changes, store)
        delivery.notes += falls.notes
        if falls.blames_setting:
            delivery.doubted_settings += falls.notes
    if changes and (early := changes.row_period > request.periods(calendar)[-1]).any():
        names = named_returns(changes.only(early), calendar)
        delivery.notes.append(f"Returns that have come before their {calendar.noun} is run: {names}.")
    if survey.input.repeated != "sum":
        delivery.warnings += _undone_revisions(delivery, returns, survey, store)
    return returns


def _undone_revisions(delivery: Delivery, returns: Returns, survey: Survey, store: Store) -> list[str]:
    notes, revised = [], delivery.arrival.revised
    for place, part in (returns.by_file or {}).items():
        file = delivery.files[place]
        if revised and (run := earlier_copy(file, store)) and not was_retracted(file, store):
            undone = revised.only(part.find(revised.row_series, revised.row_period) >= 0)
            if len(undone.values):
                notes.append(
                    f"{file.name} is the same as a file of run {run}, and undoes later revisions: "
                    f"{named_returns(undone, survey.calendar)}. If that was not meant, retract this run."
                )
    return notes


def _receive_register(
    delivery: Delivery, survey: Survey, given: str | Path | None, store: Store
) -> pa.Table | None:
    """Gives the latest register."""
    setting = survey.production.register_file
    earlier = read_registers(Inputs.all_that_arrived(store).registers()[-1:], survey.calendar).given
    latest, holds_from = (earlier[0].table, earlier[0].holds_from) if earlier else (None, None)
    if path := given or (setting and survey.beside(setting)):
        register, notes = read_register(Path(path), survey, delivery.groups)
        file, dated = describe(Path(path), "register"), delivery.register_from is not None
        # The survey's own file is read by every run, and says nothing new while it stays as it was.
        as_before = [
            f for run in store.runs() for f in run.files if (f.role, f.name) == (file.role, file.name)
        ][-1:]
        has_columns = latest is not None and _columns_needed(survey).keys() <= set(latest.column_names)
        stale = (
            not given
            and not dated
            and (
                (as_before == [file] and has_columns and not _size_changed(survey, store))
                or was_retracted(file, store)
            )
        )
        delivery.files.append(file)
        same = latest is not None and register.equals(latest) and delivery.register_from in (None, holds_from)
        if not (stale or same):
            delivery.register = latest = register
            delivery.notes += notes
        elif not same and was_retracted(file, store):
            delivery.notes.append(f"{file.name} has been retracted, and is not used. Correct it.")
    elif delivery.register_from is not None:
        raise InputError("--register-from dates a register, and none is given. Add --register FILE.")
    if latest is not None and (delivery.register is not None or delivery.new_series.num_rows):
        delivery.notes += check_coverage(latest, delivery.series, str(path or "The register"), survey)
        delivery.add_series(series_in(latest, delivery.series, survey))
    return latest


def _columns_needed(survey: Survey) -> dict[str, str]:
    """Of the stored register, each with what it is."""
    size = {SIZE: f'the size "{survey.size_column}"'} if survey.size_column else {}
    return {name: f'the domain "{name}"' for name in survey.production.domains} | size


def _size_changed(survey: Survey, store: Store) -> bool:
    return bool(store.runs()) and survey.size_column not in (None, store.survey().size_column)


def _check_columns(in_force: pa.Table | None, survey: Survey, request: Request) -> None:
    held = () if in_force is None else in_force.column_names
    if absent := [what for name, what in _columns_needed(survey).items() if name not in held]:
        raise InputError(
            f"{request.survey}: {_needs_column(absent[0], 'in [production], or with --register.')}"
        )


def _needs_column(what: str, where: str) -> str:
    return f"{what} needs a register with that column. Name the file with `register` {where}"


def _receive_overrides(delivery: Delivery, survey: Survey, given: Sequence[str | Path], store: Store) -> None:
    def reported(rows: Ints, periods: Ints) -> tuple[Floats, Mask]:
        values, _ = stored_returns(store, survey, delivery.series, rows, periods)
        arrived = _rows_that_arrived(delivery, keys_table(delivery.series).take(rows), periods)
        if delivery.returns is not None:
            values[arrived >= 0] = delivery.returns.values[arrived[arrived >= 0]]
        return values, arrived >= 0

    def published(rows: Ints, periods: Ints) -> tuple[Floats, Mask]:
        return published_values(
            store, list(survey.variables), keys_table(delivery.series).take(rows), periods
        )

    read = partial(
        read_overrides, survey=survey, series=delivery.series, reported=reported, published=published
    )
    earlier = _stored_overrides(Inputs(store), survey)
    if name := survey.production.overrides:
        path = survey.beside(name)
        if was_retracted(file := describe(path, "overrides"), store):
            delivery.notes.append(f"{file.name} has been retracted, and is not used. Correct it.")
        else:
            new, listed, notes = read(path, earlier=earlier, given=False)
            delivery.overrides, delivery.files = new, [*delivery.files, file]
            delivery.notes += notes if new else []
            in_force = {override.cell: override for override in earlier}.values()
            if gone := sum(
                o.file == file.name and o.action != WITHDRAW and o.cell not in listed for o in in_force
            ):
                delivery.notes.append(
                    f"Overrides that are no longer in {file.name}, and stay in force: {gone:,}. "
                    'To end one, list it with the action "withdraw".'
                )
    for path in expand(given) if given else []:
        so_far = [*earlier, *delivery.overrides]
        new, _, notes = read(path, earlier=so_far, given=True)
        delivery.overrides += new
        delivery.files.append(describe(path, "overrides"))
        delivery.notes += notes
    _note_revisions_under_overrides(delivery, survey, earlier)


def _stored_overrides(inputs: Inputs, survey: Survey) -> list[Override]:
    tables = read_overrides_of(inputs.overrides())
    return [override for table, _ in tables for override in overrides_in(table, survey.calendar)]


def _note_revisions_under_overrides(delivery: Delivery, survey: Survey, earlier: Sequence[Override]) -> None:
    if delivery.returns is None:
        return
    decided = {override.cell: override for override in earlier}
    for override in delivery.overrides:
        decided.pop(override.cell, None)

    def arrived(overrides: list[Override]) -> Ints:
        units, groups, periods = ([override.cell[place] for override in overrides] for place in range(3))
        return _rows_that_arrived(delivery, pa.table([units, groups], schema=KEYS), np.array(periods, int))

    standing = [override for override in decided.values() if override.action not in (WITHDRAW, VOID)]
    if (rows := arrived(standing)).max(initial=-1) >= 0:
        delivery.notes.append(
            f"Overrides on returns that have just arrived or changed: {np.sum(rows >= 0):,}, such as "
            f'"{standing[np.argmax(rows >= 0)].cell[0]}". '
            "A value that was set still stands; a confirmation ends if its value changed, and so does an "
            "acceptance."
        )
    void = [override for override in decided.values() if override.action == VOID]
    names = list(survey.variables)
    is_back = np.zeros(len(delivery.returns.values), bool)
    for override, row in zip(void, arrived(void), strict=True):
        if row >= 0 and override.cell[3] == names[0]:
            is_back[row] = override.value == delivery.returns.values[row, 0]
    if is_back.any():
        back = named_returns(delivery.returns.only(is_back), survey.calendar)
        delivery.warnings.append(
            f"Returns that were void have come again, and count: {back}. If need be, void them again."
        )


def _rows_that_arrived(delivery: Delivery, keys: pa.Table, periods: Ints) -> Ints:
    """The row of the new and revised returns for each series and period, or −1."""
    if delivery.returns is None:
        return np.full(len(periods), -1)
    return delivery.returns.find(places(delivery.returns.series, keys), periods)


def _restate(delivery: Delivery, survey: Survey, store: Store, arriving: Returns | None) -> None:
    def scenario(inputs: Inputs, new: Sequence[Override]) -> Scenario:
        overrides = [*_stored_overrides(inputs, survey), *new]
        return Scenario(inputs.retracted, _voids(overrides, delivery.series, survey, len(store.runs()) + 1))

    rows = None
    if arriving is not None:
        arriving = arriving.among(delivery.series)
        keys = key(arriving.row_series, arriving.row_period)
        rows = SentRows(keys, np.zeros(len(keys), int), arriving.values)
    before = scenario(Inputs(store), ())
    after = scenario(Inputs(store, retraction=delivery.retraction), delivery.overrides)
    delivery.restatement = restated = ReturnHistory(store, survey, delivery.series, rows).restate(
        before, after
    )
    if restated and delivery.retraction and restated.sent_again:
        delivery.notes.append(
            f"Returns that stand as they were, since other files sent them too: {restated.sent_again:,}."
        )


def _voids(overrides: Sequence[Override], series: pd.DataFrame, survey: Survey, this_run: int) -> list[Void]:
    by_return: dict[tuple[int, str, str | None, int], dict[str, float | None]] = {}
    for override in overrides:
        if override.action == VOID:
            by_return.setdefault((override.run or this_run, *override.cell[:3]), {})[override.cell[3]] = (
                override.value
            )
    runs, units, groups, periods = ([each[place] for each in by_return] for place in range(4))
    keys = key(places(series, pa.table([units, groups], schema=KEYS)), np.array(periods, int))
    values = [np.array([given.get(name) for name in survey.variables], float) for given in by_return.values()]
    return list(map(Void._make, zip(runs, keys.tolist(), values, strict=True)))
