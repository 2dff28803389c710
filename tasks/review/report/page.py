"""Gathers the report's sections and fills the template."""

from importlib.resources import files
from os import PathLike

import jinja2

from ....config.survey import Survey
from ....config.text import plural, printable
from ...store import Store
from ...tables.files import replacing
from .. import wording
from ..counts import count
from ..review_list import review_period
from ..verdict import verdicts_on
from ..vintage import Vintage, open_vintage
from .health import health_section
from .sections import (
    Content,
    movements_section,
    review_section,
    revisions_section,
    rules_section,
    totals_section,
)

_CHARTED_YEARS, _FEWEST_CHARTED = 2, 12


def write_report(
    store: Store | str | PathLike[str],
    period: int | None,
    path: str | PathLike[str],
    as_of: int | None = None,
) -> str:
    """Write the report of a period, by default the latest, and give its verdict."""
    store = store if isinstance(store, Store) else Store.open(store)
    period = store.periods(as_of)[-1] if period is None else period
    computed_by = max((run.number for run in store.runs(as_of) if period in run.periods), default=1)
    with open_vintage(store, as_of, since=computed_by - 1 or None) as vintage:
        content = _content(vintage, vintage.period(period))
    with replacing(path) as draft:
        draft.write_text(_template(content["survey"]).render(content), encoding="utf-8")
    return content["verdict"].headline


def _content(vintage: Vintage, period: int) -> Content:
    survey, cells = vintage.survey_of(period), vintage.cells(period)
    calendar = vintage.calendar
    periods = range(
        max(period - max(_CHARTED_YEARS * calendar.per_year, _FEWEST_CHARTED), vintage.periods[0]), period + 1
    )
    counts = count(
        vintage.table("FROM totals WHERE period = ?", calendar.first_day(period)), calendar, periods[-1:]
    )
    review, design = review_period(vintage, period), vintage.design(period)
    (verdict,), movements, _ = verdicts_on(vintage, periods[-1:])
    totals = totals_section(vintage, list(survey.variables), periods)
    health = health_section(vintage, survey, cells, period)
    return {
        "survey": survey,
        "decimals": {name: variable.decimals for name, variable in survey.variables.items()},
        "period": period,
        "run": vintage.run,
        "weighted": design is not None and bool((design["weight"] != 1).any()),
        "counts": counts,
        "calendar": calendar,
        "rules": rules_section(vintage, period),
        "verdict": verdict,
        "movements": movements_section(movements, survey),
        "totals": totals,
        "review": review_section(vintage, review, periods),
        "revisions": revisions_section(vintage, period),
        "health": health,
    }


def _template(survey: Survey) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: (files("surveymend.tasks.review.report") / name).read_text(encoding="utf-8")
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (wording.number, wording.percent, wording.small_percent, plural)
    environment.filters |= {function.__name__: function for function in filters}
    environment.filters["period_name"] = survey.calendar.name
    environment.filters |= {"name": _shortened, "titled": lambda name: _shortened(survey.title(name))}
    return environment.get_template("report.html")


def _shortened(text: str) -> str:
    return printable(text[:120]) + "…" * (len(text) > 120)
