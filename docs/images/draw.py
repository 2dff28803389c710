"""Draws the manual's pictures, from the demo and the tutorial. It needs Chromium on PATH."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

HERE = Path(__file__).resolve().parent


def command(folder: Path, *words: str) -> None:
    subprocess.run([Path(sys.executable).with_name("surveymend"), *words], cwd=folder, check=True)


def photograph(page: Page, file: Path, name: str, size: tuple[int, int], keys: str | None = None) -> None:
    page.set_viewport_size({"width": size[0], "height": size[1]})
    page.goto(file.as_uri())
    if keys:
        page.fill("#who", "MG")
        page.keyboard.type(f"\n{keys}")
    page.screenshot(path=HERE / name)


def main(folder: Path, page: Page) -> None:
    command(folder, "demo")
    (report,) = (folder / "demo/store/reports").glob("*1.html")
    photograph(page, report, "report.png", (1200, 1100))
    review = report.with_stem(f"{report.stem}_review")
    photograph(
        page,
        review,
        "review.png",
        (1440, 860),
        "cRang the unit: it has a new contract\niPart of the month only\n",
    )

    shutil.copytree(HERE.parent / "tutorial", folder, dirs_exist_ok=True)
    (survey,) = re.findall(r"```toml\n(.*?)```", (HERE.parent / "tutorial.md").read_text("utf-8"), re.DOTALL)
    (folder / "survey.toml").write_text(survey, encoding="utf-8")
    place = ("--survey", "survey.toml", "--store", "store", "--period")
    command(folder, "run", "history.csv", *place, "2024-12")
    command(folder, "run", "january.csv", *place, "2025-01")
    command(
        folder,
        "explain",
        "--store",
        "store",
        "--unit",
        "Elm Weir",
        "--out",
        str(HERE / "tutorial-explain.png"),
    )
    command(folder, "run", "late.csv", *place, "2025-01")
    reports, keys = folder / "store/reports", "iHalf of the month only\ncA second line has opened"
    photograph(page, reports / "2025-01_run2.html", "tutorial-report.png", (1100, 760))
    photograph(page, reports / "2025-01_run3_review.html", "tutorial-review.png", (1360, 780), keys)
    for path in HERE.glob("*.png"):
        Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    quiet = ["--no-first-run", "--disable-background-networking", "--disable-component-update"]
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        context = browser.new_context()
        context.on("dialog", lambda dialog: dialog.accept())
        main(Path(scratch), context.new_page())
