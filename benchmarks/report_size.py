"""The sizes of the report and of the review page, and the time to write them, on a simulated survey of any
size.

    python benchmarks/report_size.py [--series 100000]

Two runs are made, the second with late returns, so that every section is filled.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

from surveymend.data.abattoirs import simulate, write_demo
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.review.page import write_page
from surveymend.tasks.review.report import write_report
from surveymend.tasks.review.review_list import review_period
from surveymend.tasks.review.vintage import open_vintage


def show(what: str, page: Path, since: float) -> None:
    seconds = time.process_time() - since
    print(f"{what}: {page.stat().st_size / 1000:,.0f} kB in {seconds:.1f} s of processor time")


def seconds_to_open(page: Path, chromium: str) -> float:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--no-first-run", "--disable-background-networking", "--disable-component-update"]
        tab = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
        before = time.perf_counter()
        tab.goto(page.as_uri())
        tab.wait_for_selector("#row-1")
        return time.perf_counter() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=100_000)
    simulation = simulate(parser.parse_args().series, months=25)
    returns = simulation.returns
    late = (returns["month"] == "2024-11") & returns["abattoir"].str.endswith("07")
    with tempfile.TemporaryDirectory() as name:
        files, store, page = write_demo(name, simulation), Path(name, "store"), Path(name, "report.html")
        returns[~late].to_parquet(early := Path(name, "early.parquet"))
        run_directly(Request(files.survey, store, "2024-11", [early]))
        run_directly(Request(files.survey, store, "2024-12", [files.returns]))
        before = time.process_time()
        write_report(store, None, page)
        show("Report", page, before)
        with open_vintage(store, None) as vintage:
            period = vintage.period_named(None)
            review = review_period(vintage, period)
            for top in (2000, None):
                before = time.process_time()
                show(f"Review page of {write_page(vintage, review, period, page, top):,}", page, before)
                if chromium := shutil.which("chromium"):
                    print(f"  It opens in {seconds_to_open(page, chromium):.2f} s")


if __name__ == "__main__":
    main()
