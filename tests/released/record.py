"""Record what an installed surveymend does, through its commands and public names alone.

    python tests/released/record.py goldens     # after a deliberate change of results; the commit says why
    python tests/released/record.py surface     # at a release only
    python tests/released/record.py store       # at a release that has a new store format only

The inputs are simulated, and are kept as files so that a change to the simulator moves nothing here.
"""

import dataclasses
import importlib
import inspect
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

HERE = Path(__file__).resolve().parent
METHODS = (
    "pooled",
    "paper",
    "carry-forward",
    "ratio-of-means",
    "year-ago",
    "ons-ratio-of-means",
    "ons-mean-of-ratios",
)
FIRST, LAST = "2023-01", "2024-12"
PACKAGES = ("surveymend.config", "surveymend.engine", "surveymend.tasks")
ENTRY_POINTS = (
    "surveymend.flows.monthly.run",
    "surveymend.flows.monthly.backfill",
    "surveymend.flows.benchmark.benchmark",
)
STORE_TABLES = (
    *("cells", "totals", "months", "runs", "files", "returns", "overrides", "register", "models"),
    *("diagnostics", "revisions", "total_revisions", "benchmarked", "benchmarks"),
)


def command(folder: Path, *words: object) -> None:
    program = Path(sys.executable).with_name("surveymend")
    subprocess.run([program, *map(str, words)], cwd=folder, check=True)


def copy_inputs(folder: Path, method: str = "pooled") -> Path:
    """Gives the survey file."""
    shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
    with (folder / "survey.toml").open("a", encoding="utf-8") as file:
        file.write(f'\n[model]\nmethod = "{method}"\n')
    return folder / "survey.toml"


def goldens(scratch: Path) -> None:
    for method in METHODS:
        folder = copy_inputs(scratch / method, method).parent
        span = ("--from", FIRST, "--to", LAST)
        command(folder, "backfill", "returns.csv", "--survey", "survey.toml", "--store", "store", *span)
        for table in ("cells", "totals"):
            out = HERE / "goldens" / f"{method}-{table}.parquet"
            command(folder, "export", "--store", "store", "--table", table, "--out", out)
            rows = pd.read_parquet(out)
            if table == "totals":  # a few periods of the finest level are enough
                rows = rows[(rows["level"] != "group_domain") | (rows["period"].astype(str) >= "2024-09")]
            # Single precision halves the files, and is finer than the tests' tolerance.
            numbers = rows.select_dtypes("float").columns.difference(["reported", "value"])
            rows.astype(dict.fromkeys(numbers, "float32")).to_parquet(out, index=False, compression="zstd")


def store(scratch: Path) -> None:
    """Three vintages: a first load with a register, a period with a late return, and an override."""
    folder = scratch / "office"
    survey = copy_inputs(folder)
    survey.write_text(survey.read_text("utf-8").replace('overrides = "overrides.csv"\n', ""), "utf-8")
    returns = pd.read_csv(folder / "returns.csv", dtype=str).query("month >= '2023-01'")
    (folder / "returns.csv").unlink()
    late = returns.index == returns.dropna().query("month == '2024-10'").index[0]
    returns[(returns["month"] <= "2024-10") & ~late].to_csv(folder / "history.csv", index=False)
    returns[(returns["month"] == "2024-11") | late].to_csv(folder / "november.csv", index=False)
    returns.query("month == '2024-12'").to_csv(folder / "december.csv", index=False)
    year = returns.query("month < '2024-01'").astype({"heads": float}).groupby(["abattoir", "species"])
    annual = (year["heads"].median() * 12.5).round().dropna().head(6)
    annual.reset_index().assign(year=2023).to_csv(folder / "annual.csv", index=False)

    place = ("--survey", "survey.toml", "--store", "store")
    command(folder, "backfill", "history.csv", *place, "--from", "2024-01", "--to", "2024-10")
    command(folder, "run", "november.csv", *place, "--period", "2024-11")
    command(folder, "run", *place, "--period", "2024-11", "--overrides", "overrides.csv")
    command(folder, "benchmark", "annual.csv", "--store", "store")
    for run in (1, 2, 3):
        for table in STORE_TABLES:
            out = f"exported/{table}-{run}.parquet"
            command(folder, "export", "--store", "store", "--table", table, "--as-of", run, "--out", out)
    number = json.loads((folder / "store" / "store.json").read_text("utf-8"))["format"]
    shutil.make_archive(str(HERE / f"store-format-{number}"), "zip", folder)


def surface(_: Path) -> None:
    text = json.dumps(present_surface(), indent=1, ensure_ascii=False)
    (HERE / "surface.json").write_text(text + "\n", encoding="utf-8")


def present_surface() -> dict[str, dict[str, str]]:
    """Each command, public name and entry point, with a description of each parameter or attribute."""
    from typer.main import get_command

    from surveymend.cli.main import app

    found = {}
    for name, each in get_command(app).commands.items():
        arguments = [option for option in each.params if option.param_type_name == "argument"]
        options = [option for option in each.params if option not in arguments]
        found[f"surveymend {name}"] = {
            **{f"argument {place}": _option(argument) for place, argument in enumerate(arguments)},
            **{flag: _option(option) for option in options for flag in option.opts + option.secondary_opts},
        }
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            public = getattr(package, name)
            described = _attributes(public) if inspect.isclass(public) else _parameters(public)
            found[f"{package.__name__}.{name}"] = described
    for path in ENTRY_POINTS:
        module, _, name = path.rpartition(".")
        flow = getattr(importlib.import_module(module), name)
        found[path] = _parameters(flow.fn) | {"(flow name)": flow.name}
    return found


def _option(option) -> str:
    default = "required" if option.required else f"default {option.default}"
    return default + (", repeatable" if option.multiple or option.nargs == -1 else "")


def _parameters(function) -> dict[str, str]:
    described = {}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind >= parameter.KEYWORD_ONLY else f"position {place}"
        optional = parameter.default is not parameter.empty or parameter.kind == parameter.VAR_KEYWORD
        described[parameter.name] = f"{where}, {'optional' if optional else 'required'}"
    return described


def _attributes(kind: type) -> dict[str, str]:
    if not dataclasses.is_dataclass(kind):  # an error, or the Survey, whose attributes are internal
        return {base.__name__: "base" for base in kind.__mro__ if issubclass(base, Exception)}
    names = [*(field.name for field in dataclasses.fields(kind)), *dir(kind)]
    return {name: "attribute" for name in names if not name.startswith("_")}


if __name__ == "__main__":
    parts = {part.__name__: part for part in (goldens, store, surface)}
    if len(sys.argv) != 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        parts[sys.argv[1]](Path(scratch))
