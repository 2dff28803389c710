"""The tutorial, followed as it is written: its commands, what they print, and its steps in the browser."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from surveymend.cli import production
from surveymend.cli.main import main
from surveymend.flows.stages import run_directly

DOCS = Path(__file__).resolve().parents[3] / "docs"


def review(page):
    page.fill("#who", "MG")
    page.keyboard.type("\niHalf of the month only\ncA second line has opened\naIt was in kilograms\n")
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(Path.cwd() / download.value.suggested_filename)


@pytest.mark.slow
def test_each_command_prints_what_the_tutorial_shows(tmp_path, monkeypatch, capsys, visit):
    monkeypatch.chdir(shutil.copytree(DOCS / "tutorial", tmp_path / "tutorial"))
    monkeypatch.setattr(production, "_published", run_directly)  # the flows' tests start servers enough
    commands = 0
    blocks = re.findall(r"```(console|toml)\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL)
    for kind, block in blocks:
        if kind == "toml":
            Path("survey.toml").write_text(block, encoding="utf-8")
        for command, *shown in map(str.splitlines, re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]):
            monkeypatch.setattr(sys, "argv", shlex.split(command))
            with pytest.raises(SystemExit) as stop:
                main()
            printed = "".join(capsys.readouterr())
            assert stop.value.code == 0, printed
            for line in shown:
                assert line.removesuffix(" …") in printed, printed
            if "review.html" in command:
                review(visit(Path("review.html").absolute()))
            commands += 1
    assert commands == 12
