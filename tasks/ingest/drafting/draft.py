"""Draft a survey file: work out the columns, read the returns by them, and propose the rest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ....config.errors import InputError
from ....config.input import Input
from ....config.loading import parse_survey
from ....config.survey import UNBOUNDED, Survey
from ....config.text import plural
from ....engine.rules.proposals import find_means, propose_bounds, propose_decimals, propose_parent
from ...tables.files import replacing
from ...tables.returns import Returns
from ..reading import expand
from ..reading.header import Wanted
from ..reading.keyed_rows import filter_rows
from ..reading.merging import KEPT_LAST
from ..reading.sources import read_tables
from ..reading.text import listed, plain
from ..returns import read_returns
from .periods import find_frequency
from .questionnaire import as_questionnaire
from .roles import Roles, find_roles
from .shape import Settings, find_conventions, find_shape, find_year
from .wording import CHOOSE_A_RULE, BoundsTable, Draft, DraftVariable, assignment

_MOST_ROWS = 500_000
"""Of a larger file, a sample of so many rows is enough for the proposals."""
_ANY_SURVEY = ('unit = "u"', 'period = "p"', "variables.v = {}", "[input]")


@dataclass(frozen=True)
class Drafted:
    summary: str
    notes: list[str]
    survey: Survey
    """As it was written. If it lacks a rule for rows with the same key, the last of them counts."""
    lacks_rule_for_repeats: bool


def draft_survey(
    sources: Sequence[str | Path],
    target: Path,
    given: Roles,
    settings: Sequence[str] = (),
    force: bool = False,
) -> Drafted:
    """Write the draft. `settings` are those of `[input]`, as KEY=VALUE."""
    paths = expand(sources)
    _check_target(target, paths, force)
    lines = [_setting(text) for text in settings]
    options = _options(lines)
    undecided = "repeated" not in options.model_fields_set
    try:
        draft, remarks = _outline(paths[0], given, options, lines)
        # The proposals are made from the returns as `impute` will read them.
        returns = read_returns(paths, _as_survey(draft, keep_last=undecided))
    except InputError as error:
        raise InputError(
            f"{error}\n\nNo draft was written. Give init a setting as --input KEY=VALUE (such as --input "
            "dash=zero), and the columns with --unit, --group, --period and --variable."
        ) from None
    notes = [note for note in returns.notes if not (undecided and note.startswith(KEPT_LAST))]
    draft, returns = _without_means(draft, returns, remarks) if not given.variables else (draft, returns)
    draft = _with_proposals(draft, returns)
    lacks_rule = len(notes) < len(returns.notes)
    survey = _as_survey(draft, keep_last=lacks_rule)
    if lacks_rule:
        draft = replace(draft, settings=[*draft.settings, CHOOSE_A_RULE])
        notes.append(f"Some rows have the same key. Choose a rule for them under [input] in {target}.")
    with replacing(target) as temporary:
        temporary.write_text(draft.text(), encoding="utf-8")
    return Drafted(_summary(returns, draft.roles), [*notes, *remarks], survey, lacks_rule)


def _as_survey(draft: Draft, keep_last: bool) -> Survey:
    settings = [*draft.settings, 'repeated = "last"'] if keep_last else draft.settings
    return parse_survey(replace(draft, settings=settings).text(), "the draft")


def _check_target(target: Path, sources: Sequence[Path], force: bool) -> None:
    if target.is_dir():
        raise InputError(f"{target}: is a folder. Give --out a file, such as survey.toml.")
    if target.exists() and any(map(target.samefile, sources)):
        raise InputError(f"{target}: is a file of returns. Give --out another name, such as survey.toml.")
    if target.exists() and target.stat().st_size and not force:
        raise InputError(f"{target}: exists already. Give --out another name, or add --force to replace it.")


def _setting(text: str) -> str:
    """KEY=VALUE as a line of TOML. A shell takes the quotes off a value, so they are optional."""
    key, equals, value = (part.strip(" ") for part in text.partition("="))
    if not equals:
        raise InputError(f'--input: "{text}" is not a setting. Write it as KEY=VALUE, such as dash=zero.')
    return f"{key} = {value}" if value[:1] in ('"', "'", "[", "{") else assignment(key, value)


def _outline(path: Path, given: Roles, options: Input, settings: list[str]) -> tuple[Draft, list[str]]:
    """The columns, with every variable a ratio to the first; and notes."""
    shape, notes = find_shape(path, given, options)
    options, settings = _with_settings(settings, shape, options)
    given = replace(given, variable_column=options.variable_column, value_column=options.value_column)
    if options.across and not options.variable_column:
        given = replace(given, variables=given.variables[:1] or ("value",))
    named = () if options.across else tuple(given.columns)
    wanted = Wanted(
        optional=named, numeric=given.variables * bool(options.across and not options.value_column)
    )
    table = max(read_tables(path, wanted, options), key=len)
    if not len(table):
        raise InputError(f"{table.place}: has no rows. Give a file that has some periods of returns.")
    conventions, remarks = find_conventions(table, options)
    options, settings = _with_settings(settings, conventions, options)
    table.fill_down(options.fill_down or ())
    filter_rows(table, options)
    if not len(table):
        raise InputError("\n".join([*table.notes[-2:], "keep and drop leave no rows. Correct them."]))
    roles = find_roles(table, given)
    options, settings = _with_settings(settings, find_year(table, roles.period, options), options)
    if roles.variable_column != given.variable_column:
        long = {key: getattr(roles, key) for key in ("variable_column", "value_column")}
        options, settings = _with_settings(settings, long, options)
    used = {table.name_of(column) for column in roles.columns}
    name = path.name.split(".")[0].encode(errors="replace").decode()
    unused = [column for column in table.names if column not in used and column != roles.value_column]
    frequency = find_frequency(table, roles.period)
    draft = Draft(name, roles, _name_variables(roles.variables), settings, unused=unused, frequency=frequency)
    return draft, [*notes, *remarks]


def _with_settings(lines: list[str], found: Settings, options: Input) -> tuple[Input, list[str]]:
    """What the user has set stands."""
    lines = [
        *lines,
        *(assignment(k, value) for k, value in found.items() if k not in options.model_fields_set),
    ]
    return _options(lines), lines


def _options(lines: Sequence[str]) -> Input:
    return parse_survey("\n".join([*_ANY_SURVEY, *lines]), "--input").input


def _without_means(draft: Draft, returns: Returns, notes: list[str]) -> tuple[Draft, Returns]:
    """A mean or a rate that is worked out from two other columns has no total, and follows from them."""
    means, columns = find_means(returns.values[:_MOST_ROWS]), draft.roles.variables
    for mean, (top, bottom) in means.items():
        notes.append(
            f"{listed([columns[mean]])} is {listed([columns[top]])} over {listed([columns[bottom]])}, and "
            "was left out: a mean has no total. To keep it, name each variable with --variable."
        )
    kept = [at for at in range(len(columns)) if at not in means]
    roles = replace(draft.roles, variables=tuple(columns[at] for at in kept))
    unused = [*draft.unused, *(columns[at] for at in means)]
    draft = replace(draft, roles=roles, variables=[draft.variables[at] for at in kept], unused=unused)
    return draft, replace(returns, values=returns.values[:, kept])


def _name_variables(columns: Sequence[str]) -> list[DraftVariable]:
    names: list[str] = []
    for column in columns:
        name = column if re.fullmatch(r"\w+", column) else re.sub(r"[\W_]+", "_", plain(column)).strip("_")
        names.append(name if name and name not in names else f"{name or 'variable'}_{len(names) + 1}")
    return [DraftVariable(name, columns[at], names[0] if at else None) for at, name in enumerate(names)]


def _with_proposals(draft: Draft, returns: Returns) -> Draft:
    rows = np.random.default_rng(0).permutation(len(returns.values))[:_MOST_ROWS]
    values, names = returns.values[rows], [variable.name for variable in draft.variables]
    group = pd.factorize(returns.series["group"], sort=True)[0].clip(0)[returns.row_series[rows]]
    series = returns.row_series[rows]
    members = {str(name): group == at for at, name in enumerate(returns.groups)}
    decimals = [propose_decimals(column) for column in values.T]
    steps = [0.0 if places is None else 10.0**-places for places in decimals]
    if questionnaire := as_questionnaire(draft, values, series, decimals, np.array(steps)):
        return questionnaire
    variables = [replace(draft.variables[0], decimals=decimals[0])]
    bounds: BoundsTable = {}
    for at, name in enumerate(names[1:], start=1):
        per = propose_parent(values, at, group)
        variables.append(replace(draft.variables[at], per=names[per], decimals=decimals[at]))
        pairs = {
            label: propose_bounds(values[own, at], values[own, per], (steps[at], steps[per]), series[own])
            for label, own in members.items()
        }
        if any(pair != UNBOUNDED for pair in pairs.values()):
            bounds[name] = pairs if len(pairs) > 1 else next(iter(pairs.values()))
    return replace(draft, variables=variables, bounds=bounds)


def _summary(returns: Returns, roles: Roles) -> str:
    group = f", grouped by {listed([roles.group])}" if roles.group else ""
    return (
        f"{plural(len(returns.values), 'return')} from {len(returns.series):,} series. The unit is "
        f"{listed(roles.unit, 12)}{group}; the period is {listed(roles.period)}; the variables are "
        f"{listed(roles.variables, 12)}."
    )
