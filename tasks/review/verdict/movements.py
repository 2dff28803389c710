"""The table `movements`: each notable total against its prediction, and its change split into causes."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ....engine.totals.macro_editing import YEARS_USED, predict_signed_too
from ...store.views import period_number
from ...tables.checks import MOVEMENTS
from ...tables.totals import ESTIMATED, WHOLE_SURVEY
from .facts import Facts

_TOTAL = ["level", "group", "domain", "variable"]
_NAMED_FOR_EACH_CAUSE, _ALWAYS_NAMED = 3, 0.02


def notable_totals(facts: Facts) -> pd.DataFrame:
    """All of the whole survey's totals, and any other that is `off` its prediction, `since` some period."""
    vintage, calendar, periods = facts.vintage, facts.calendar, facts.periods
    known = range(max(periods.start - YEARS_USED * calendar.per_year, vintage.periods.start), periods.stop)
    rows = vintage.frame(
        f"""SELECT level, "group", domain, variable, {period_number(calendar)},
            sum(value) AS value, sum(size) AS size, coalesce(sum(vouched), 0) AS vouched
        FROM (FROM totals WHERE {facts.between(known)} UNION ALL BY NAME
            SELECT level, "group", domain, variable, period, weight * (value - expected) AS vouched
            FROM ({_in_each_total(facts, "reason = 'confirmed'", True)}) WHERE {facts.between(known)})
        GROUP BY ALL ORDER BY ALL"""
    )
    keys = rows[_TOTAL].drop_duplicates()
    at = rows.groupby(_TOTAL, dropna=False, sort=False).ngroup(), rows["period_number"] - known.start
    (values, size), vouched = np.full((2, len(keys), len(known)), np.nan), np.zeros((len(keys), len(known)))
    values[at], size[at], vouched[at] = rows["value"], rows["size"], rows["vouched"]
    signed = keys["variable"].isin([name for name, each in vintage.survey.variables.items() if each.negative])
    accepted = np.isin(known, list(facts.accepted))
    predicted = predict_signed_too(values, size, signed.to_numpy(), calendar.per_year, vouched, accepted)
    size_before = np.roll(size, 1, axis=1)

    of_survey = (keys["level"] == "survey").to_numpy()[:, None]
    # A total that is gone is notable once; a question that is no longer asked, never.
    there = ~np.isnan(values)
    asked = pd.DataFrame(there).groupby(keys["variable"].to_numpy()).transform("any").to_numpy()
    off = predicted.off & (there | np.roll(there, 1, axis=1)) & asked
    total, period = np.nonzero((off | (of_survey & there)) & (np.array(known) >= periods.start))
    return keys.iloc[total].assign(
        period=calendar.first_days(period + known.start),
        period_number=period + known.start,
        value=np.nan_to_num(values[total, period]),
        previous=np.where(period > 0, values[total, period - 1], np.nan),
        size=np.nan_to_num(size[total, period]),
        size_before=np.where(size_before > 0, size_before, size)[total, period],
        **{name: getattr(predicted, name)[total, period] for name in ("expected", "lower", "upper")},
        off=off[total, period],
        since=predicted.since[total, period] + known.start,
    )


def movements_table(facts: Facts, notable: pd.DataFrame) -> pa.Table:
    """The changes of each total add up to its `value` less its `previous`."""
    notable = notable[notable["previous"].notna()].assign(size=lambda rows: rows["size_before"])
    if notable.empty:
        return MOVEMENTS.empty_table()
    schema = pa.schema([field for field in MOVEMENTS if field.name in notable])
    facts.vintage.connection.register("notable", pa.Table.from_pandas(notable, schema, preserve_index=False))
    calendar, periods = facts.calendar, facts.periods
    cells = _in_each_total(facts, facts.between(range(periods.start - 1, periods.stop)), False)
    if len(others := notable.loc[notable["level"] != "survey", "period_number"].unique()):
        wanted = " OR ".join(facts.between(range(period - 1, period + 1)) for period in others)
        cells += f" UNION ALL FROM ({_in_each_total(facts, wanted, True)}) WHERE level != 'survey'"
    unnamed = _NAMED_FOR_EACH_CAUSE + 1
    same_total = " AND ".join(f'n."{key}" IS NOT DISTINCT FROM c."{key}"' for key in _TOTAL)
    return facts.vintage.table(
        f"""WITH c AS (SELECT *, {period_number(calendar)} FROM ({cells}) WHERE value IS NOT NULL),
        n AS MATERIALIZED (SELECT *, {period_number(calendar)}, row_number() OVER () AS total FROM notable),
        now AS (SELECT total, c.* FROM c JOIN n ON {same_total} AND n.period_number = c.period_number),
        before AS (SELECT total, c.* FROM c JOIN n ON {same_total} AND n.period_number = c.period_number + 1),
        pairs AS (
            SELECT coalesce(a.total, b.total) AS total, coalesce(a.unit, b.unit) AS unit,
                coalesce(a.unit_group, b.unit_group) AS unit_group,
                CASE WHEN b.total IS NULL THEN 'birth' WHEN a.total IS NULL THEN 'closure'
                    WHEN a.status IN {ESTIMATED} THEN 'imputation'
                    WHEN a.status = 'overridden' THEN 'analysts' ELSE 'respondents' END AS cause,
                coalesce(a.weight, b.weight) * (coalesce(a.value, 0) - coalesce(b.value, 0)) AS change,
                (a.weight - b.weight) * b.value AS reweighted
            FROM now a FULL JOIN before b
                ON a.total = b.total AND a.unit = b.unit AND a.unit_group IS NOT DISTINCT FROM b.unit_group),
        parts AS MATERIALIZED (
            SELECT * EXCLUDE reweighted FROM pairs WHERE change != 0 UNION ALL
            SELECT total, unit, unit_group, 'weights', reweighted FROM pairs WHERE reweighted != 0),
        largest AS (
            SELECT total, cause, max(abs(change), {unnamed})[{unnamed}] AS over
            FROM parts GROUP BY ALL),
        named AS (
            SELECT parts.*, abs(change) > coalesce(largest.over, 0)
                OR abs(change) >= {_ALWAYS_NAMED} * size AS is_named
            FROM parts JOIN largest USING (total, cause) JOIN n USING (total)),
        summed AS (
            SELECT total, cause, if(is_named, unit, NULL) AS unit,
                if(is_named, unit_group, NULL) AS unit_group,
                count(*) AS series, list_sum(list_sort(list(change))) AS change
            FROM named GROUP BY ALL)
        SELECT {", ".join(f'"{name}"' for name in MOVEMENTS.names)} FROM summed JOIN n USING (total)
        ORDER BY period, level DESC, "group", domain, variable, abs(change) DESC, unit, unit_group, cause"""
    ).cast(MOVEMENTS)


def _in_each_total(facts: Facts, condition: str, all_levels: bool) -> str:
    """The cells that meet a condition, once for each total that they count in, or for the survey's alone."""
    cells = f'SELECT * RENAME ("group" AS unit_group) FROM weighted WHERE {condition}'
    whole = f"if(unit_group IS NULL, NULL, '{WHOLE_SURVEY}')"
    totals = [f"""'survey' AS level, NULL::TEXT AS "group", {whole} AS domain"""]
    if all_levels:
        totals += ["'domain', NULL, unnest(domains)"]
        if facts.vintage.survey.group:
            totals += ["'group', unit_group, NULL", "'group_domain', unit_group, unnest(domains)"]
    columns = "period, variable, unit, unit_group, weight, value, expected, status"
    return " UNION ALL ".join(f"SELECT {total}, {columns} FROM ({cells})" for total in totals)
