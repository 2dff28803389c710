"""The installed package, its public names, and the direction of its imports."""

import importlib
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["cli", "flows", "tasks", "data", "engine", "config"]


def sources():
    return [
        file for layer in LAYERS for file in (ROOT / layer).rglob("*.*") if "__pycache__" not in file.parts
    ]


@pytest.mark.slow
def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, tmp_path / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info" not in name}
        assert any(name.endswith("licenses/LICENSE") for name in wheel.namelist())
    assert packed == {f"surveymend/{file.relative_to(ROOT).as_posix()}" for file in sources()}


def test_imports_keep_the_layers():
    linter = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("package", ["config", "engine", "tasks"])
def test_public_names_exist_and_are_documented(package):
    module, page = (
        importlib.import_module(f"surveymend.{package}"),
        (ROOT / "docs" / "python.md").read_text("utf-8"),
    )
    for name in module.__all__:
        assert callable(getattr(module, name)) and re.search(rf"`{name}[`(]", page), name


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / link if link else page
            assert target.exists(), f"{page.name} links to {link}"
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{page.name} links to {link}#{anchor}"


@pytest.mark.parametrize(
    ("package", "faulty"), [("typer", "0.18.0"), ("filelock", "3.23.0"), ("python-calamine", "0.10.0")]
)
def test_the_last_version_known_to_misbehave_is_ruled_out(package, faulty):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    (requirement,) = [each for each in map(Requirement, listed) if each.name == package]
    assert faulty not in requirement.specifier and version(package) in requirement.specifier
