"""Reading a request's files and finding what is new in them. Nothing is written here."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import InputError, did_you_mean
from ...config.survey import Survey
from ...engine.arrays import Floats, Ints
from ..store import Store
from ..store.parts import read_part
from ..store.runs import InputFile
from ..tables.keys import KEYS, groups_of, keys_table, places, sorted_series
from ..tables.overrides import WITHDRAW, Override, overrides_in
from ..tables.returns import Returns
from .late_returns import keep_changes, stored_returns
from .overrides import read_overrides
from .reading import expand
from .register import check_coverage, read_register
from .request import Request
from .returns import read_returns
from .survey_changes import reads_alike


@dataclass
class Delivery:
    series: pd.DataFrame
    """All of them, old and new."""
    new_series: pa.Table = field(default_factory=KEYS.empty_table)
    returns: Returns | None = None
    """Those that are new or revised."""
    overrides: list[Override] = field(default_factory=list)
    register: pa.Table | None = None
    """Set if it has changed."""
    files: list[InputFile] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def groups(self) -> tuple[str | None, ...]:
        return groups_of(self.series)


def receive(request: Request, survey: Survey, store: Store) -> Delivery:
    delivery = Delivery(store.series())
    _receive_returns(delivery, request, survey, store)
    if delivery.series.empty:
        raise InputError(
            f"{request.store} has no returns yet, and none were given. Check --store; to start a store, "
            "name the files of returns, with as much history as you have."
        )
    delivery.notes += _unknown_running_units(delivery.series, survey)
    _receive_register(delivery, survey, request.register, store.register())
    _check_domains(store.register() if delivery.register is None else delivery.register, survey, request)
    _receive_overrides(delivery, survey, request.overrides, store)
    return delivery


def receive_without_store(returns: Returns, survey: Survey) -> Delivery:
    """The returns with the register and the overrides that the survey file names, as for a first run."""
    delivery = Delivery(returns.series, returns=returns, notes=list(returns.notes))
    delivery.notes += _unknown_running_units(delivery.series, survey)
    _receive_register(delivery, survey, None, None)
    _receive_overrides(delivery, survey, (), Store(Path(), runs=()))
    return delivery


def _unknown_running_units(series: pd.DataFrame, survey: Survey) -> list[str]:
    listed, units = survey.edit.running_totals, series["unit"].unique()
    unknown = [] if isinstance(listed, bool) else sorted(set(listed) - set(units))
    return [
        f'edit.running_totals lists "{unit}", which has sent no return.{did_you_mean(unit, units)}'
        for unit in unknown[:5]
    ]


def _receive_returns(delivery: Delivery, request: Request, survey: Survey, store: Store) -> None:
    unread = _unread(delivery, request, survey, store)
    if not unread:
        return
    known_groups = [group for group in delivery.groups if group]
    returns = read_returns(unread, survey, known_groups=known_groups)
    keys = keys_table(returns.series)
    delivery.new_series = keys.filter(pa.array(places(delivery.series, keys) < 0))
    delivery.returns, notes = keep_changes(returns, survey, store)
    delivery.notes += [*returns.notes, *notes]
    if store.runs() and (new := delivery.new_series).num_rows:
        delivery.notes.append(f'New series: {new.num_rows:,}, such as "{new["unit"][0]}".')
        if groups := [f'"{group}"' for group in returns.groups if group and group not in known_groups]:
            delivery.notes.append(f"New groups: {', '.join(groups)}.")
    delivery.series = sorted_series([keys_table(delivery.series), delivery.new_series])


def _unread(delivery: Delivery, request: Request, survey: Survey, store: Store) -> list[Path]:
    """A file that the store has taken in is not read again, lest it undo the revisions that came after it."""
    paths = expand(request.files) if request.files else _inbox_files(request, survey)
    latest: dict[str, tuple[int, set[str]]] = {}
    for run in store.runs():
        taken = [file for file in run.files if file.role == "returns"]
        latest |= {
            file.name: (run.number, {f.sha256 for f in taken if f.name == file.name}) for file in taken
        }

    def was_read(file: InputFile) -> bool:
        run, checksums = latest.get(file.name, (0, ()))
        return file.sha256 in checksums and (not request.files or reads_alike(store.survey(run), survey))

    described = {path: _describe(path, "returns") for path in paths}
    unread = [path for path, file in described.items() if not was_read(file)]
    if unread and request.files and survey.input.repeated == "sum":
        unread = paths  # one file's rows may be only a part of each return
    if request.files and (skipped := [described[path].name for path in paths if path not in unread]):
        named = skipped[0] + (f" and {len(skipped) - 1} more" if len(skipped) > 1 else "")
        delivery.notes.append(f"Already in the store, and not read again: {named}.")
    delivery.files += [described[path] for path in unread]
    return unread


def _inbox_files(request: Request, survey: Survey) -> list[Path]:
    """In the order of their arrival."""
    setting = survey.production.inbox
    if not (inbox := request.inbox or (setting and survey.beside(setting))):
        return []
    if not Path(inbox).is_dir():
        raise InputError(f"The inbox {inbox} is not a folder. Create it, or correct its name.")
    try:
        return sorted(expand([inbox]), key=lambda path: (path.stat().st_mtime, path.name))
    except InputError:  # it holds no table
        return []


def _receive_register(
    delivery: Delivery, survey: Survey, given: str | Path | None, in_force: pa.Table | None
) -> None:
    setting = survey.production.register_file
    if path := given or (setting and survey.beside(setting)):
        register, notes = read_register(Path(path), survey, delivery.groups)
        delivery.files.append(_describe(Path(path), "register"))
        if in_force is None or not register.equals(in_force):
            delivery.register = in_force = register
            delivery.notes += notes
    if in_force is not None and (delivery.register is not None or delivery.new_series.num_rows):
        delivery.notes += check_coverage(in_force, delivery.series, str(path or "The register"))


def _check_domains(in_force: pa.Table | None, survey: Survey, request: Request) -> None:
    held = () if in_force is None else in_force.column_names
    if absent := [name for name in survey.production.domains if name not in held]:
        raise InputError(
            f'{request.survey}: the domain "{absent[0]}" needs a register with that column. '
            "Name the file with `register` in [production], or with --register."
        )


def _receive_overrides(delivery: Delivery, survey: Survey, given: Sequence[str | Path], store: Store) -> None:
    def reported(rows: Ints, periods: Ints) -> Floats:
        return _latest_returns(delivery, survey, store, rows, periods)

    files = [file for run in store.runs() for file in store.files(run, "overrides")]
    earlier = [override for file in files for override in overrides_in(read_part(file), survey.calendar)]
    named_in_survey = survey.production.overrides and survey.beside(survey.production.overrides)
    paths = [*([named_in_survey] if named_in_survey else []), *(expand(given) if given else [])]
    for path in paths:
        new, listed, notes = read_overrides(
            path, survey, delivery.series, reported, [*earlier, *delivery.overrides]
        )
        delivery.overrides += new
        delivery.files.append(_describe(path, "overrides"))
        delivery.notes += notes if new or path != named_in_survey else []
        in_force = (
            {override.cell: override for override in earlier}.values() if path == named_in_survey else ()
        )
        if gone := sum(
            o.file == path.name and o.action != WITHDRAW and o.cell not in listed for o in in_force
        ):
            delivery.notes.append(
                f"Overrides that are no longer in {path.name}, and stay in force: {gone:,}. "
                'To end one, list it with the action "withdraw".'
            )
    delivery.notes += _revised_under_overrides(delivery, survey, earlier)


def _revised_under_overrides(delivery: Delivery, survey: Survey, earlier: Sequence[Override]) -> list[str]:
    decided = {override.cell: override for override in earlier}
    for override in delivery.overrides:
        decided.pop(override.cell, None)
    cells = [cell for cell, override in decided.items() if override.action != WITHDRAW]
    if not cells or delivery.returns is None:
        return []
    units, groups, periods, _ = zip(*cells, strict=True)
    keys = pa.table([list(units), list(groups)], schema=KEYS)
    rows = _rows_in(delivery.returns, keys, np.array(periods))
    if not (count := int(np.sum(rows >= 0))):
        return []
    example = units[np.argmax(rows >= 0)]
    return [
        f'Overrides on returns that have just arrived or changed: {count:,}, such as "{example}". '
        "A value that was set still stands; a confirmation ends if its value changed."
    ]


def _latest_returns(delivery: Delivery, survey: Survey, store: Store, rows: Ints, periods: Ints) -> Floats:
    """(row, variable); what the series at `rows` last reported for `periods`, this delivery included."""
    wanted, place = np.unique(rows, return_inverse=True)
    series = delivery.series.iloc[wanted]
    values, _ = stored_returns(store, survey, series, place, periods)
    if delivery.returns is not None:
        arrived = _rows_in(delivery.returns, keys_table(series).take(place), periods)
        values[arrived >= 0] = delivery.returns.values[arrived[arrived >= 0]]
    return values


def _rows_in(returns: Returns, keys: pa.Table, periods: Ints) -> Ints:
    """The row of `returns` for each series and period, or −1."""
    series = places(returns.series, keys).astype(returns.row_series.dtype)
    starts, stops = (np.searchsorted(returns.row_series, series, side) for side in ("left", "right"))
    found = (
        np.flatnonzero(returns.row_period[a:b] == m) + a
        for a, b, m in zip(starts, stops, periods, strict=True)
    )
    return np.array([rows[0] if len(rows) else -1 for rows in found], int)


def _describe(path: Path, role: Literal["returns", "register", "overrides"]) -> InputFile:
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}. Check its name.") from None
    return InputFile(role=role, name=path.name, sha256=digest, size=path.stat().st_size)
