"""The review page, worked in a real browser."""

import json
import re

import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.config.loading import survey_text
from surveymend.data import business
from surveymend.tasks.review.page import document

CLOSING_TAG = "</script><b>"
HEADS = "Animals to publish"


def review_page(office, *arguments):
    office.command("review", "--out", office.folder / "review.html", *arguments)
    return office.folder / "review.html"


def content(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])


def find(page, words):
    page.keyboard.press("/")
    page.keyboard.press("Control+a")
    page.keyboard.type(words)
    page.keyboard.press("Enter")


def decide(page, words, key, why, *values):
    """By keyboard alone. A typed value takes the place of the one in its box."""
    find(page, words)
    page.keyboard.press(key)
    for box, value in zip(page.locator("#cells input").all(), values, strict=False):
        box.select_text()
        page.keyboard.type(str(value))
    if values:
        page.keyboard.press("Enter")
    page.keyboard.type(why)
    page.keyboard.press("Enter")


def save(page, path):
    with page.expect_download() as download:
        page.keyboard.press("Control+s")
    download.value.save_as(path)
    return path


def load(page, path):
    page.set_input_files("#file", path)
    page.locator("#message", has_text=path.name).wait_for()
    return page.inner_text("#message")


def shown_totals(page):
    texts = page.locator("#totals table").first.locator(".total").all_inner_texts()
    return [float(text.replace(",", "").replace("−", "-")) for text in texts]


def would_warn(page):
    leaving = "!dispatchEvent(new Event('beforeunload', {cancelable: true}))"
    return page.evaluate(leaving)


@pytest.fixture
def working(office, visit):
    page = visit(review_page(office))
    page.fill("#who", "=Ana")
    page.keyboard.press("Enter")
    return page


@pytest.mark.slow
def test_three_decisions_give_the_totals_that_the_page_showed(office, working):
    page, names = working, ["heads", "live_kg", "carcass_kg"]
    query = "FROM cells WHERE period = '2024-12-01' ORDER BY unit, \"group\", variable"
    before, error_before = office.sql(query), page.inner_text("#error-left")
    totals_before = shown_totals(page)
    decide(page, "=1+1 cattle", "c", 'Rang them: "right", he says')
    decide(page, "<b>x</b> cattle", "s", "-From the ledger", "1,000", 450_000, 230_000)
    decide(page, "SLIP cattle", "s", "Grams", 200, 90_000, 47_000)
    assert page.inner_text("#decided").startswith("3 of")
    assert float(page.inner_text("#error-left")[:-1]) < float(error_before[:-1])
    shown = shown_totals(page)

    office.run("2024-12", overrides=save(page, office.folder / "decided.csv"))
    after = office.sql(query)
    decided = after["unit"].isin(["=1+1", "<b>x</b>", "SLIP"]) & (after["group"] == "cattle")
    assert set(after.loc[decided, "status"]) <= {"overridden", "reported"}
    assert not after.loc[decided, "flagged"].any()
    weights = office.sql("FROM register").groupby("unit")["weight"].first()
    moved = (after["value"] - before["value"]) * after["unit"].map(weights)
    others = moved[~decided].groupby(after["variable"]).sum()[names]
    totals = office.sql("FROM totals WHERE period = '2024-12-01' AND level = 'survey'").set_index("variable")
    assert list(totals["value"][names] - others) == pytest.approx(shown, abs=0.5)
    assert all(old != new for old, new in zip(totals_before, shown, strict=True))
    assert set(office.sql("SELECT who, why FROM overrides").itertuples(index=False)) == {
        ("=Ana", 'Rang them: "right", he says'),
        ("=Ana", "-From the ledger"),
        ("=Ana", "Grams"),
    }


@pytest.mark.slow
def test_a_guess_that_the_verdict_waits_for_is_found_and_accepted(office, working, visit):
    query = "FROM cells WHERE unit = 'SLIP' AND period = '2024-12-01' AND status = 'corrected'"
    before = office.sql(query)
    totals_before = shown_totals(working)
    working.select_option("#kind", "awaited")
    working.focus("#list")
    find(working, "SLIP cattle")
    assert "The verdict waits for a decision" in working.inner_text("#findings")
    working.keyboard.type("aIt was in grams\n")
    assert shown_totals(working) == totals_before

    file = save(working, office.folder / "decided.csv")
    assert "Loaded 1 decision" in load(visit(review_page(office)), file)
    outcome = office.run("2024-12", overrides=[file])
    after = office.sql(query)
    assert after["value"].tolist() == before["value"].tolist()
    assert before["flagged"].any() and not after["flagged"].any()
    assert '"SLIP (cattle)" in 2024-12' not in "\n".join(outcome.lines())


@pytest.mark.slow
def test_impute_and_void_reach_the_store_and_show_as_earlier_decisions(office, working, visit):
    decide(working, "007 cattle", "i", "Part of the month")
    decide(working, "Hnos cattle", "v", "Another plant's")
    assert "≈" in working.inner_text("#totals")
    office.run("2024-12", overrides=save(working, office.folder / "decided.csv"))
    cells = office.sql("FROM cells WHERE period = '2024-12-01' AND \"group\" = 'cattle'").set_index("unit")
    assert (
        cells.loc["007", "reported"].notna().all() and cells.loc[office.awkward[2], "reported"].isna().all()
    )
    assert (cells.loc["007", "value"] < cells.loc["007", "reported"] / 2).all()
    page = visit(review_page(office))
    find(page, "007 cattle")
    assert "Part of the month" in page.inner_text("#earlier")


@pytest.mark.slow
def test_a_typed_value_is_checked_at_once(working):
    page = working
    find(page, "=1+1 cattle")
    page.keyboard.press("s")
    for label, text, fault in [
        (HEADS, "1,5", "is not a number"),
        (HEADS, "1.500", "is a whole number"),
        (HEADS, "-4", "cannot be negative"),
        (HEADS, "2", "Live weight (kg) per Animals is"),
    ]:
        page.get_by_label(label).fill(text)
        assert fault in page.inner_text("#checks")
        assert page.get_by_label(label).get_attribute("aria-invalid") == "true"
    page.fill("#why", "They insist")
    page.keyboard.press("Enter")
    assert page.inner_text("#decided").startswith("0 of") and page.inner_text("#record") == "Record anyway"
    page.keyboard.press("Enter")
    assert page.inner_text("#decided").startswith("1 of")


@pytest.mark.slow
def test_work_is_resumed_from_the_saved_file_and_never_lost_unawares(office, working, visit):
    assert not would_warn(working)
    decide(working, "=1+1 cattle", "c", "Checked")
    decide(working, "Hnos cattle", "s", "+Ledger", 1000, 450_000, 230_000)
    assert would_warn(working)
    saved = save(working, office.folder / "first.csv")
    assert not would_warn(working)
    assert not re.search(r'(^|,)"?[=+@]', saved.read_text("utf-8-sig"), re.MULTILINE)
    working.keyboard.press("s")
    assert would_warn(working)

    with saved.open("a", encoding="utf-8") as file:
        file.write("LATE,cattle,2024-11,heads,confirm,,,Bo,Of another month\n")
    page = visit(office.folder / "review.html")
    assert "Loaded 2 decisions" in load(page, saved)
    assert shown_totals(page) != shown_totals(visit(office.folder / "review.html"))
    again = save(page, office.folder / "second.csv")
    pd.testing.assert_frame_equal(pd.read_csv(again), pd.read_csv(saved))

    (office.folder / "other.csv").write_text("abattoir,month\nA,2024-12\n")
    assert "was not loaded" in load(page, office.folder / "other.csv")
    assert page.inner_text("#decided").startswith("2 of")


@pytest.mark.slow
@pytest.mark.parametrize("key", ["c", "v"])
def test_a_decision_does_not_pass_to_a_return_that_was_revised_since(office, working, visit, key):
    decide(working, "=1+1 cattle", key, "Checked")
    saved = save(working, office.folder / "decided.csv")
    revised = {"abattoir": "=1+1", "species": "cattle", "month": "2024-12"}
    office.run("2024-12", pd.DataFrame([revised | {"heads": 9e4, "live_kg": 4e7, "carcass_kg": 2e7}]))
    assert "revised since: 1 decision (=1+1)" in load(visit(review_page(office)), saved)
    with pytest.raises(InputError, match=r"90,?000"):
        office.run("2024-12", overrides=saved)


@pytest.mark.slow
def test_names_stay_text_and_nothing_overflows(shops, visit):
    names = (CLOSING_TAG, "=1+1", "<!--<script>", "{data} " + "long" * 40)
    office = shops(
        {name: [100, 101, 99] * 6 + [900] for name in names}
        | {f"steady {number}": [50, 51] * 9 + [50] for number in range(20)}
    )
    page = visit(review_page(office))
    assert set(page.locator(".row strong").all_inner_texts()) >= set(names)
    assert page.locator("script").count() == 2 and page.locator("b").count() == 0
    for width in (1400, 1000, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.set_viewport_size({"width": 1400, "height": 800})
    page.fill("#who", "Ana")
    page.keyboard.press("Enter")
    for name in names[:2]:
        decide(page, name, "s", name, 100)
    office.run("2024-12", overrides=save(page, office.folder / "decided.csv"))
    assert set(office.sql("SELECT unit, why FROM overrides").itertuples(index=False)) == {
        (name, name) for name in names[:2]
    }


@pytest.mark.slow
def test_a_reason_typed_for_an_impossible_action_is_not_taken_for_keys(working):
    working.select_option("#kind", "imputed")
    working.focus("#list")
    while not working.locator("[data-action=confirm]").is_disabled():
        working.keyboard.press("j")
    unit = working.inner_text("#unit")
    working.keyboard.type("cjust as usual\n")
    assert "has reported nothing to confirm" in working.inner_text("#message")
    assert working.inner_text("#unit") == unit and not would_warn(working)


@pytest.mark.slow
def test_a_questionnaires_rules_are_checked_as_the_engine_checks_them(published, tmp_path, visit):
    office = type(published)(tmp_path)
    returns, _ = business.simulate(60, 10, seed=2)
    (tmp_path / "survey.toml").write_text(survey_text("business"), encoding="utf-8")
    office.run(returns["quarter"].max(), returns)
    page = visit(review_page(office))
    broken = "returns.map((item) => breaches(item, item.cells.map((cell) => cell.value)))"
    assert [each for found in page.evaluate(broken) for each in found if not each.get("soft")] == []
    page.keyboard.press("s")
    for title, text in (("Sales", "100"), ("Other income", "5"), ("Income", "150")):
        page.get_by_label(f"{title} to publish", exact=True).fill(text)
    assert re.search(r"Breaks the rule \w+, .*income 150", page.inner_text("#checks"))
    # 0 < 3e-12 holds and 0 < 0 does not, however small the values are.
    strict = "[3e-12, 0].map((value) => holds([null, 0, [[0, -1]], true], [value]))"
    assert page.evaluate(strict) == [True, False]


def test_each_run_leaves_one_page_and_names_it_in_its_summary(published):
    pages = list((published.store / "reports").glob("*_review.html"))
    assert published.outcome.review_page in pages and len(pages) == 1
    assert str(published.outcome.review_page) in "\n".join(published.outcome.lines())
    titles = [variable["title"] for variable in content(pages[0])["survey"]["variables"]]
    assert titles == ["Animals", "Live weight (kg)", "Carcass weight (kg)"]
    assert "Carcass weight (kg)" in published.outcome.report.read_text("utf-8")


def test_a_long_list_is_cut_to_fit_and_the_page_knows(office, monkeypatch):
    whole = content(review_page(office))
    monkeypatch.setattr(document, "_MOST_BYTES", 15_000)
    cut = content(review_page(office))
    assert 0 < len(cut["returns"]) < len(whole["returns"]) == cut["survey"]["listed"]
    assert cut["returns"] == whole["returns"][: len(cut["returns"])]
