"""Linear rules, against brute force, Banff's own tests, and the counts of R's validate."""

import json
import re
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

from surveymend.config import Survey
from surveymend.config.rules import parse_rule, sign_rule
from surveymend.engine.rules.linear.completion import deduce
from surveymend.engine.rules.linear.search import least_change
from surveymend.engine.rules.linear.system import RuleSystem
from surveymend.tasks import impute
from surveymend.tasks.ingest.check import check_files

NAMES = list("abcdef")


def system_of(texts, names, signed=False):
    rules = [parse_rule(text, text, names) for text in texts] + [
        sign_rule(name) for name in names if not signed
    ]
    return RuleSystem(rules, names, np.zeros(len(names)), 1e-9)


def random_case(seed):
    """Rules that some true return keeps, as text and as their alternative rows; and that
    return with errors."""
    rng = np.random.default_rng(seed)
    truth, texts, ways = rng.integers(0, 30, 6).astype(float), [], []
    for _ in range(rng.integers(1, 6)):
        row = rng.choice([0, 0, 0, 1, -1, 1, -1, 2], 6) + np.eye(6)[rng.integers(6)] * 3 * (
            rng.random() < 0.1
        )
        if row.any():
            equal = rng.random() < 0.5
            high = row @ truth + (0 if equal else rng.integers(0, 9))
            text = (
                " + ".join(f"{f:g} * {n}" for f, n in zip(row, NAMES, strict=True))
                + f" {'=' if equal else '<='} {high:g}"
            )
            ways.append([(row, high if equal else -np.inf, high)])
            if rng.random() < 0.25:
                k = rng.integers(6)
                text = f"if {NAMES[k]} > 10 then {text}"
                ways[-1].append((np.eye(6)[k], -np.inf, 10))
            texts.append(text)
    values = np.where(rng.random(6) < 0.35, rng.integers(-5, 90, 6), truth)
    return texts, ways, np.where(rng.random(6) < 0.15, np.nan, values), rng.choice([1.0, 1.0, 2.0, 3.5], 6)


def least_by_brute_force(ways, values, weights):
    sets = (list(each) for size in range(7) for each in combinations(np.flatnonzero(~np.isnan(values)), size))
    for chosen in sorted(sets, key=lambda each: weights[each].sum()):
        free = np.isnan(values) | np.isin(range(6), chosen)
        if (values[~free] >= 0).all():
            limits = np.where(free, 0, values), np.where(free, np.inf, values)
            for rows in product(*ways):
                rules = [LinearConstraint(*row) for row in rows]
                if milp(np.zeros(6), constraints=rules, bounds=limits).success:
                    return weights[chosen].sum()
    raise AssertionError


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_search_finds_the_least_weight_and_impute_changes_no_more(seed):
    texts, ways, values, weights = random_case(seed)
    repair = least_change(system := system_of(texts, NAMES), values, weights)
    assert weights[repair.wrong].sum() == least_by_brute_force(ways, values, weights)

    rules = {f"r{number}": text for number, text in enumerate(texts)}
    survey = Survey.model_validate(
        {
            "unit": "u",
            "period": "p",
            "frequency": "annual",
            "variables": {name: {} for name in NAMES},
            "rules": rules,
        }
    )
    if (values > 0).any():
        returns = pd.DataFrame([values, [5] * 6], columns=NAMES).assign(u=["one", "other"], p="2024")
        cells = impute(returns, survey).query("unit == 'one'")
        assert (
            not RuleSystem(system.rules, NAMES, np.zeros(6), 1e-5)
            .fails(cells["value"].to_numpy()[None])
            .any()
        )
        assert (cells["status"] == "corrected").sum() == least_by_brute_force(ways, values, np.ones(6))


def test_values_of_any_size_are_told_apart_from_an_error_of_one():
    system = system_of(["a = b + c", "a = d + e + f"], NAMES)
    for off, wrong in ((0, 0), (1, 1)):
        values = np.array([np.nan, 3e11, 7, 1e11, 2e11 + off, 7])
        assert least_change(system, values, np.ones(6)).wrong.sum() == wrong


def banff_cases(shared, procedure):
    for folder in sorted((shared / "suites" / "banff" / procedure).iterdir()):
        options = json.loads((folder / "case.json").read_text())["parameters"]

        def table(name, folder=folder, options=options):
            key = options["unit_id"].lower()
            path = folder / f"{name}.csv"
            rows = (
                pd.read_csv(path, na_values=["."])
                if path.exists()
                else pd.DataFrame(columns=[key, "fieldid", "status"])
            )
            rows = rows.rename(columns=str.lower).dropna(subset=key)
            rows = rows.set_index(rows[key].astype(str).str.strip().str.removesuffix(".0"))
            return rows.assign(fieldid=rows["fieldid"].str.lower()) if "fieldid" in rows else rows

        texts = [text for text in options["edits"].lower().split(";") if text.strip()]
        data = table("indata")
        data = data[[name for name in data if re.search(rf"(?<![a-z_]){name}\b", " ".join(texts))]].astype(
            float
        )
        for unit, field in table("instatus").query("status == 'FTI'")["fieldid"].items():
            if unit in data.index and field in data:
                data.loc[unit, field] = np.nan
        yield options, system_of(texts, list(data), options.get("accept_negative")), data, table


def test_banffs_least_weights(shared):
    compared = 0
    for options, system, data, table in banff_cases(shared, "errorloc"):
        given = dict(re.findall(r"(\w+)\s*=\s*([\d.]+)", options.get("weights", "").lower()))
        weights, theirs = (
            pd.Series({name: float(given.get(name, 1)) for name in data}),
            table("expected_outstatus"),
        )
        for unit, values in data.drop(table("expected_outreject").index, errors="ignore").iterrows():
            ours = least_change(system, values.to_numpy(), weights.to_numpy()).wrong
            flagged = weights.index.isin(theirs.loc[theirs.index == unit, "fieldid"]) & values.notna()
            assert weights[ours].sum() == pytest.approx(weights[flagged].sum()), (options, unit)
            compared += ours.any()
    assert compared > 50


def test_banffs_deductions(shared):
    compared = 0
    for _, system, data, table in banff_cases(shared, "deterministic"):
        ours = pd.DataFrame(deduce(system, data.to_numpy()), data.index, data.columns)
        for unit, row in table("expected_outstatus").iterrows():
            assert ours.loc[unit, row["fieldid"]] == pytest.approx(row["value"])
            compared += 1
    assert compared > 10


def test_the_counts_of_validate(shared, tmp_path):
    folder = shared / "suites" / "validate"
    expected = pd.read_csv(folder / "expected_counts.csv")[:4]
    pd.read_csv(folder / "SBS2000.csv", sep=";").assign(year=2000).to_csv(tmp_path / "r.csv", index=False)
    names = ["staff", "turnover", "other.rev", "total.rev", "staff.costs", "total.costs", "profit"]
    rules = [re.sub(r"if \((.*)\)", r"if \1 then", rule) for rule in expected["rule"]]
    (tmp_path / "s.toml").write_text(
        'unit = "id"\nperiod = "year"\nfrequency = "annual"\n[variables]\n'
        + "".join(f'"{name}" = {{ negative = true }}\n' for name in names)
        + "[rules]\n"
        + "".join(f'r{number} = "{rule}"\n' for number, rule in enumerate(rules))
    )
    counts = check_files([tmp_path / "r.csv"], tmp_path / "s.toml").rules
    assert counts.to_numpy().tolist() == expected[["passes", "fails", "missing"]].to_numpy().tolist()
