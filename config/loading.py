"""From the text of a survey file to a `Survey`, with errors that name the key."""

import codecs
import re
import tomllib
from importlib.resources import files
from os import PathLike
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .errors import InputError, did_you_mean
from .survey import RECORDED, Survey

PRESETS = ("abattoirs", "business")


def load_survey(source: str | PathLike[str]) -> Survey:
    """Read a survey file, or a preset given by name (`"abattoirs"`)."""
    return parse_survey(survey_text(source), str(source))


def load_recorded_survey(path: Path) -> Survey:
    """The survey file that a run has kept. Its rules are not judged again, so that a store stays readable
    when a later release would refuse them."""
    return _parse(survey_text(path), str(path), RECORDED)


def survey_text(source: str | PathLike[str]) -> str:
    """The text of a survey file or preset, as Windows editors save it too."""
    path = Path(source)
    if str(source) in PRESETS and not path.is_file():
        return (files("surveymend.config") / f"{source}.toml").read_text(encoding="utf-8")
    try:
        raw = path.read_bytes()
    except OSError as error:
        near = [other.name for other in path.parent.glob("*.toml")]
        hint = did_you_mean(path.name, near) or " `surveymend init FILE` drafts one."
        raise InputError(f"{source}: cannot read the survey file: {error.strerror}.{hint}") from None
    try:
        return raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None


def parse_survey(text: str, place: str = "survey file") -> Survey:
    """`place` names the text in errors, and is the file that its paths are relative to."""
    return _parse(text, place, None)


def _parse(text: str, place: str, context: str | None) -> Survey:
    try:
        return Survey.model_validate(tomllib.loads(text), context=context).found_in(Path(place).parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{place}: not valid TOML: {error}. Check quotes and brackets there.") from None
    except ValidationError as error:
        raise InputError("\n".join(f"{place}: {_describe(fault)}" for fault in error.errors())) from None


def _describe(fault: ErrorDetails) -> str:
    key = re.sub("^auxiliaries", "variables", ".".join(str(part) for part in fault["loc"]))
    if fault["type"] == "missing":
        wide = " If each unit has a column of its own, `surveymend init` drafts the settings." * (
            key == "unit"
        )
        return f'"{key}" is missing. Add it.{wide}'
    if fault["type"] == "value_error":
        cause = fault["msg"].removeprefix("Value error, ")
        return f"{key}: {cause}" if key else cause
    return f"{key} = {fault['input']!r}: {fault['msg'].replace('Input', 'it', 1)}."
