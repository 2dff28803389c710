"""The size of the report, and the time to write it, on a simulated survey of any size.

    python benchmarks/report_size.py [--series 100000]

Two runs are made, the second with late returns, so that every section is filled.
"""

import argparse
import tempfile
import time
from pathlib import Path

from surveymend.data.abattoirs import simulate, write_demo
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.review.report import write_report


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
        print(
            f"{page.stat().st_size / 1000:.0f} kB in {time.process_time() - before:.1f} s of processor time"
        )


if __name__ == "__main__":
    main()
