import io
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

from surveymend.cli.main import main
from surveymend.config.loading import survey_text
from surveymend.data.abattoirs import simulate
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.store import Store
from surveymend.tasks.store.views import connect

AWKWARD = ("<b>x</b>", "=1+1", 'O\'Neil; "Hnos."', "007")
SCRIPT = "<script>alert(1)</script>"


@dataclass
class Office:
    """A folder with a survey file and its store, worked as an operator would."""

    folder: Path
    awkward = AWKWARD
    script = SCRIPT

    @property
    def store(self):
        return self.folder / "store"

    def run(self, period, returns=None, **options):
        files = [] if returns is None else [self.folder / "returns.parquet"]
        if files:
            returns.to_parquet(files[0])
        return run_directly(Request(self.folder / "survey.toml", self.store, period, files, **options))

    def command(self, name, *arguments, status=0):
        """What the command prints."""
        printed, argv = io.StringIO(), ["surveymend", name, "--store", self.store, *arguments]
        with (
            mock.patch.object(sys, "argv", list(map(str, argv))),
            redirect_stdout(printed),
            redirect_stderr(printed),
            pytest.raises(SystemExit) as stop,
        ):
            main()
        assert stop.value.code == status, printed.getvalue()
        return printed.getvalue()

    def sql(self, query, *values, as_of=None):
        with connect(Store.open(self.store), as_of) as connection:
            return connection.sql(query, params=values).df()


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    """Two runs of a small weighted survey; read only.

    The second brings unit LATE's November, and a December in which the four largest cattle returns, those
    of the awkwardly named units, are tripled, and that of unit SLIP has its live weight in grams.
    """
    office, simulation = Office(tmp_path_factory.mktemp("office")), simulate(70, 27, seed=3)
    returns, register = simulation.returns.copy(), simulation.register.copy()
    recent = returns[(returns["species"] == "cattle") & (returns["month"] >= "2024-10")].dropna()
    sizes = recent.groupby("abattoir")["heads"].agg(["min", "count"]).query("count == 3")["min"]
    names = dict(zip(sizes.nlargest(6).index, [*AWKWARD, "LATE", "SLIP"], strict=True))
    for table in (returns, register):
        table["abattoir"] = table["abattoir"].replace(names)
    december = (returns["month"] == "2024-12") & (returns["species"] == "cattle")
    returns.loc[december & returns["abattoir"].isin(AWKWARD), list(simulation.survey.variables)] *= 3
    returns.loc[december & (returns["abattoir"] == "SLIP"), "live_kg"] *= 1000

    register["weight"] = 1.0 + (register.index % 3 == 0)
    register["state"] = register["state"].mask(register.index % 4 == 0, SCRIPT)
    register.to_parquet(office.folder / "register.parquet")
    text = survey_text("abattoirs").replace('"Municipal abattoirs"', f'"{SCRIPT}"')
    text += '[production]\nregister = "register.parquet"\ndomains = ["state"]\n'
    (office.folder / "survey.toml").write_text(text, encoding="utf-8")
    later = (returns["month"] == "2024-12") | (returns["month"] == "2024-11") & (
        returns["abattoir"] == "LATE"
    )
    office.run("2024-11", returns[~later])
    office.outcome = office.run("2024-12", returns[later])
    return office


@pytest.fixture
def office(published, tmp_path):
    """A copy of `published` to change."""
    return Office(shutil.copytree(published.folder, tmp_path / "office"))


@pytest.fixture
def shops(tmp_path):
    """Gives a store of a survey with no groups and no register, from each shop's sales up to 2024-12."""

    def start(sales, **options):
        office = Office(tmp_path)
        (tmp_path / "survey.toml").write_text('unit = "shop"\nperiod = "month"\n[variables.sales]\n')
        rows = [
            (shop, str(pd.Period("2024-12") - back), float(value))
            for shop, values in sales.items()
            for back, value in enumerate(reversed(values))
        ]
        office.run("2024-12", pd.DataFrame(rows, columns=["shop", "month", "sales"]), **options)
        return office

    return start


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in quiet)]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def visit(browser):
    """Opens a file in a new tab. The test fails if the page logs anything, alerts, or asks for more."""
    context, faults = browser.new_context(viewport={"width": 1400, "height": 900}), []
    context.set_default_timeout(20_000)

    def open_page(path):
        page, address = context.new_page(), path.as_uri()
        for event in ("console", "pageerror"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.add_init_script("window.alert = (text) => console.error(text)")
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert faults == []
