"""Gathers the report's sections and fills the template."""

from importlib.resources import files
from os import PathLike

import jinja2

from ...config.months import first_day, month_text
from ...config.text import printable
from ..results import wording
from ..results.review import rank_returns
from ..results.summary import count
from ..results.vintage import Vintage, open_vintage
from ..store import Store
from ..writing import replacing
from .health import health_section
from .sections import Section, review_section, revisions_section, totals_section
from .verdict import judge_month

_CHARTED_MONTHS = 25  # so that a chart starts at the same month two years before


def write_report(
    store: Store | str | PathLike[str], month: int | None, path: str | PathLike[str], as_of: int | None = None
) -> str:
    """Write the report of a month, by default the latest, and give its verdict."""
    store = store if isinstance(store, Store) else Store.open(store)
    month = store.months(as_of)[-1] if month is None else month
    computed_by = max((run.number for run in store.runs(as_of) if month in run.months), default=1)
    with open_vintage(store, as_of, since=computed_by - 1 or None) as vintage:
        content = _content(vintage, vintage.month(month))
    with replacing(path) as draft:
        draft.write_text(_template().render(content), encoding="utf-8")
    return content["verdict"].headline


def _content(vintage: Vintage, month: int) -> Section:
    survey, cells = vintage.survey_of(month), vintage.cells(month)
    months = range(max(month + 1 - _CHARTED_MONTHS, vintage.months[0]), month + 1)
    counts = count(vintage.table("FROM totals WHERE period = ?", first_day(month)), months[-1:])
    review = rank_returns(cells, design := vintage.design(month), list(survey.variables))
    totals, health = (
        totals_section(vintage, list(survey.variables), months),
        health_section(vintage, survey, cells, month),
    )
    return {
        "survey": survey,
        "decimals": {name: variable.decimals for name, variable in survey.variables.items()},
        "month": month,
        "run": vintage.run,
        "weighted": design is not None and bool((design["weight"] != 1).any()),
        "counts": counts,
        "verdict": judge_month(
            survey, counts, totals["published"], review, health["tested"], health["alarms"]
        ),
        "totals": totals,
        "review": review_section(vintage, review, months),
        "revisions": revisions_section(vintage, month),
        "health": health,
    }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: (files("surveymend.tasks.report") / name).read_text(encoding="utf-8")
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (
        wording.number,
        wording.percent,
        wording.small_percent,
        wording.plural,
        wording.month_name,
        month_text,
    )
    environment.filters |= {function.__name__: function for function in filters}
    environment.filters["name"] = lambda text: printable(text[:120]) + "…" * (len(text) > 120)
    return environment.get_template("report.html")
