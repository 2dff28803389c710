import re
import shutil

import numpy as np
import pandas as pd
import pytest

NAN = float("nan")


def report(office, folder, *arguments):
    office.command("report", "--out", folder / "report.html", *arguments)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"\b(nan|inf|None)\b", page)
    return page


def headline(page):
    return re.search(r"<h2>(.*?)</h2>", page)[1]


def test_the_summary_the_report_and_the_tables_agree(published, tmp_path):
    page = report(published, tmp_path, "--period", "2024-12")
    assert page == published.outcome.report.read_text(encoding="utf-8")
    shown = {name: int(n.replace(",", "")) for name, n in re.findall(r'data-count="(\w+)">([\d,]+)', page)}
    cells, counts = published.sql("FROM cells WHERE period = '2024-12-01'"), published.outcome.counts
    in_tables = dict.fromkeys(["overridden", "unresolved"], 0) | cells["status"].value_counts().to_dict()
    in_tables["flagged"] = cells["flagged"].sum()
    printed = [int(line.split()[0]) for line in counts.lines()[1:-1]]
    assert dict(zip((row["cells"] for row in counts.rows()), printed, strict=True)) == in_tables
    revised = len(published.sql("FROM revisions"))
    assert shown == in_tables | {"series": len(cells) // 3, "cells": len(cells), "revised": revised}
    for total in published.sql("FROM totals WHERE period = '2024-12-01' AND level != 'group_domain'")[
        "value"
    ]:
        assert f">{total:,.0f}<" in page


def test_an_earlier_vintage_gets_the_report_that_it_had(published, tmp_path):
    page = report(published, tmp_path, "--as-of", 1)
    assert page == (published.store / "reports" / "2024-11_run1.html").read_text(encoding="utf-8")
    assert "first vintage" in page


def steady_shops(last):
    sales = np.random.default_rng(0).normal(100, 3, (20, 18))
    sales[: len(last), -1] = last
    return {f"shop {number}": row for number, row in enumerate(sales)}


@pytest.mark.parametrize(
    ("sales", "verdict"),
    [
        (steady_shops([NAN]), "Ready to publish"),
        (steady_shops([300]), "Check 1 return before publishing"),
        (steady_shops([NAN] * 12), "Hold: too much of this month is estimated"),
        ({f"new {number}": [5] for number in range(50)}, "Publish with a note on quality"),
    ],
)
def test_verdicts(shops, tmp_path, sales, verdict):
    assert headline(report(shops(sales, force=True), tmp_path)) == verdict


def test_absurd_numbers_still_make_a_page(shops, tmp_path):
    assert "1e+200" in report(shops({"huge": [1e200, 1e200], "tiny": [1e-200, -1]}, force=True), tmp_path)


def test_many_groups_and_domains_do_not_grow_the_page(office, tmp_path):
    shutil.rmtree(office.store)
    survey = 'unit = "u"\ngroup = "g"\nperiod = "m"\n[variables.x]\n[production]\ndomains = ["town"]\n'
    (office.folder / "survey.toml").write_text(survey)
    names = [f"n{number}" for number in range(1500)]
    pd.DataFrame({"u": names, "town": names}).to_csv(tmp_path / "register.csv", index=False)
    returns = pd.DataFrame({"u": names, "g": names, "m": "2024-12", "x": range(1, 1501)})
    page = office.run("2024-12", returns, register=tmp_path / "register.csv").report.read_text(
        encoding="utf-8"
    )
    assert len(page) < 100_000
    assert "1,431 smaller groups" in page
    assert "1,440 smaller domains" in page


@pytest.mark.slow
def test_in_a_browser_it_is_silent_offline_and_keeps_text_as_text(published, visit):
    page = visit(published.outcome.report)
    assert page.inner_text("h1") == published.script
    assert f"state: {published.script}" in page.inner_text("#totals")
    assert set(page.locator("#review .unit").all_inner_texts()) >= set(published.awkward)
    assert page.locator("script").count() == 0
    sections = page.locator("section").evaluate_all("all => all.map(one => one.id)")
    assert sections == [
        "verdict",
        "counts",
        "totals",
        "movements",
        "rates",
        "review",
        "revisions",
        "health",
    ]
    assert page.locator("#review tbody svg").count() == 10
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 6
