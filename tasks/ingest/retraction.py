"""What `retract` is asked to take back, checked against the store."""

from pathlib import Path

from ...config.errors import InputError, did_you_mean
from ..store import Run, Store
from ..store.inputs import Inputs, read_overrides_of
from ..store.parts import read_part
from ..store.runs import InputFile, Retraction, acceptances, retracted_files
from ..tables.periods import period_numbers
from .request import Request, Retract


def retraction_request(
    survey: str | Path, store: str | Path, asked: Retract, accept_survey: bool, workers: int | None
) -> Request:
    last = Store.open(store).run()
    latest = last.calendar.label(last.latest)
    return Request(survey, store, latest, retract=asked, accept_survey=accept_survey, workers=workers)


def retraction_of(asked: Retract, store: Store) -> Retraction | None:
    """None if the last run made this very one, as when a command is given again after a failure."""
    run, gone = store.run(asked.run), retracted_files(store.runs())
    if not (asked.who.strip() and asked.why.strip()):
        raise InputError("--who and --why cannot be blank. The audit trail needs who decided, and why.")
    files = _with_effect(run, store)
    if asked.file is not None:
        files = _the_file(asked.file, files, run)
    elif not (files or run.retraction or run.totals_accepted):
        raise InputError(
            f"Run {run.number} brought no returns, auxiliary data, overrides or register. `surveymend "
            "runs` lists the runs."
        )
    chosen = {(run.number, file.sha256) for file in files}
    # Where rows are summed, every run reads all the files again.
    seen_before = {file.sha256 for earlier in store.runs()[: run.number - 1] for file in earlier.files}
    own = {file.sha256 for file in files if asked.file is not None or file.sha256 not in seen_before}
    for later in store.runs()[run.number :]:
        if later.files and store.survey(later.number).input.repeated == "sum":
            chosen |= {
                (later.number, f.sha256) for f in later.files if f.role == "returns" and f.sha256 in own
            }
    whole = asked.file is None
    retraction = Retraction(
        run=run.number, files=tuple(sorted(chosen)), whole=whole, who=asked.who, why=asked.why
    )
    runs = store.runs()
    if retraction == runs[-1].retraction:
        return None
    if retracted_files(runs, retraction) == gone and acceptances(runs, retraction) == acceptances(runs):
        raise InputError(
            f"That input of run {run.number} has been retracted already. `surveymend runs` shows when."
        )
    return retraction


def _with_effect(run: Run, store: Store) -> list[InputFile]:
    """A register or a file of overrides is read by every run, and is the input of the one that it changed."""
    deciding = {
        name for path in store.files(run, "overrides") for name in read_part(path)["file"].to_pylist()
    }
    took = {"returns": True, "auxiliary": True, "register": run.register_changed}
    return [file for file in run.files if took.get(file.role, file.name in deciding)]


def _the_file(name: str, files: list[InputFile], run: Run) -> list[InputFile]:
    chosen = [file for file in files if file.name == name.replace("\\", "/").rpartition("/")[2]]
    chosen = chosen or [file for file in files if len(name) >= 8 and file.sha256.startswith(name)]
    if not chosen:
        hint = did_you_mean(name, [file.name for file in files])
        raise InputError(f'--file: run {run.number} took nothing from a file "{name}".{hint}')
    if len({file.sha256 for file in chosen}) > 1:
        choices = ", ".join(file.sha256[:12] for file in chosen)
        raise InputError(
            f'--file: run {run.number} read several files "{name}". Give a checksum instead: {choices}.'
        )
    if run.format == 1 and chosen[0].role == "returns" and sum(file.role == "returns" for file in files) > 1:
        raise InputError(
            f"Run {run.number} was made by a version that did not record which file each return came from. "
            "Retract the whole run, and then give its other files again."
        )
    return chosen


def periods_decided(store: Store, retraction: Retraction) -> set[int]:
    """The first period on which each override, register or file of auxiliary data bears that a retraction
    takes back, or puts back."""
    before, after, calendar = Inputs(store), Inputs(store, retraction=retraction), store.calendar
    periods = set[int]()
    tables = (read_overrides_of(inputs.overrides()) for inputs in (before, after))
    for (old, counts_from), (new, _) in zip(*tables, strict=True):
        for table in (old, new) if len(old) != len(new) else ():
            periods |= {
                max(period, counts_from) for period in period_numbers(calendar, table["period"]).tolist()
            }
    old, new = ({source.path: source.counts_from for source in each.auxiliary()} for each in (before, after))
    for path in old.keys() ^ new.keys():
        earliest = int(period_numbers(calendar, read_part(path, columns=["period"])["period"]).min())
        periods.add(max(earliest, (old | new)[path]))
    for run in store.runs():
        registers = {(run.number, file.sha256) for file in run.files if file.role == "register"}
        if registers & (before.retracted ^ after.retracted):
            counts_from = before.counts_from[run.number]
            periods.add(counts_from if run.register_from is None else max(counts_from, run.register_from))
    return periods
