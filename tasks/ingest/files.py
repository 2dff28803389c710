"""Which files a run reads. One that the store has taken in is not read again, lest it undo
later revisions."""

import hashlib
from pathlib import Path

from ...config.errors import InputError
from ...config.survey import Survey
from ..store import Store
from ..store.runs import InputFile, Role, retracted_files
from ..tables.naming import some_of
from .reading import expand
from .request import Request
from .survey_changes import reads_alike


def files_of_returns(
    request: Request, survey: Survey, store: Store
) -> tuple[dict[Path, InputFile], list[str]]:
    """Those to read, and notes. In an inbox a file is known by its content; one that is named,
    by its name too."""
    paths = expand(request.files) if request.files else _inbox_files(request, survey)
    found, retracted = {path: describe(path, "returns") for path in paths}, retracted_files(store.runs())
    taken = [
        (run.number, file.model_copy(update={"role": "returns"}))  # only reading it tells which it is
        for run in store.runs()
        for file in run.files
        if file.role in ("returns", "auxiliary")
    ]
    last_read = {file.sha256: number for number, file in taken}
    if request.files:
        under_its_name = {file.name: number for number, file in taken}
        skipped = {
            path: file
            for path, file in found.items()
            if ((number := under_its_name.get(file.name, 0)), file) in taken
            and (number, file.sha256) not in retracted
            and reads_alike(store.survey(number), survey)
        }
        lead, noted = "Already in the store, and not read again", list(skipped.values())
    else:
        first_of_each = {file.sha256: path for path, file in reversed(found.items())}
        copies = {path: file for path, file in found.items() if path != first_of_each[file.sha256]}
        skipped = copies | {path: file for path, file in found.items() if file.sha256 in last_read}
        names = {(file.name, file.sha256) for _, file in taken}
        noted = [file for file in skipped.values() if (file.name, file.sha256) not in names]
        lead = "In the inbox, but the same as an earlier file, and not read"
        found = {
            path: file
            for path, file in found.items()
            if path not in copies and (last_read.get(file.sha256, 0), file.sha256) not in retracted
        }
    if survey.input.repeated == "sum" and found.keys() - skipped.keys():
        return found, []  # one file's rows may be only a part of each return
    unread = {path: file for path, file in found.items() if path not in skipped}
    return unread, [f"{lead}: {some_of([file.name for file in noted])}."] if noted else []


def was_retracted(file: InputFile, store: Store) -> bool:
    """Whether this content has been taken back."""
    runs = [run.number for run in store.runs() if any(other.sha256 == file.sha256 for other in run.files)]
    retracted = retracted_files(store.runs())
    return any((number, file.sha256) in retracted for number in runs)


def earlier_copy(file: InputFile, store: Store) -> int | None:
    """The run that first read the same content."""
    return next((run.number for run in store.runs() if any(f.sha256 == file.sha256 for f in run.files)), None)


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


def describe(path: Path, role: Role) -> InputFile:
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}. Check its name.") from None
    return InputFile(role=role, name=path.name, sha256=digest, size=path.stat().st_size)
