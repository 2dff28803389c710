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
BUSINESS = (HERE / "business" / "returns.csv", "--survey", "business", "--from", "2023-Q3")
PACKAGES = ("surveymend.config", "surveymend.engine", "surveymend.tasks")
ENTRY_POINTS = (
    "surveymend.flows.monthly.run",
    "surveymend.flows.monthly.backfill",
    "surveymend.flows.monthly.retract",
    "surveymend.flows.benchmark.benchmark",
)
STORE_TABLES = (
    *("cells", "totals", "months", "runs", "files", "returns", "overrides", "register", "models"),
    *("diagnostics", "revisions", "total_revisions", "benchmarked", "benchmarks"),
    *("checks", "movements", "rules"),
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
            _write_golden(rows, out)
    for method in METHODS:
        out = HERE / "goldens" / f"business-{method}-cells.parquet"
        command(scratch, "impute", *BUSINESS, "--method", method, "--out", out)
        _write_golden(pd.read_parquet(out), out)


def _write_golden(rows: pd.DataFrame, out: Path) -> None:
    """Single precision halves the files, and is finer than the tests' tolerance."""
    numbers = rows.select_dtypes("float").columns.difference(["reported", "value"])
    rows.astype(dict.fromkeys(numbers, "float32")).to_parquet(out, index=False, compression="zstd")


def store(scratch: Path) -> None:
    """Five vintages: a first load with a register and auxiliary data, a period with a late return, an
    override, a wrong file, and its retraction."""
    folder = scratch / "office"
    survey = copy_inputs(folder)
    definition = survey.read_text("utf-8").replace('overrides = "overrides.csv"\n', "")
    survey.write_text(definition + "\n[variables.fees]\nauxiliary = true\n", "utf-8")
    returns = pd.read_csv(folder / "returns.csv", dtype=str).query("month >= '2023-01'")
    (folder / "returns.csv").unlink()
    late = returns.index == returns.dropna().query("month == '2024-10'").index[0]
    returns[(returns["month"] <= "2024-10") & ~late].to_csv(folder / "history.csv", index=False)
    returns[(returns["month"] == "2024-11") | late].to_csv(folder / "november.csv", index=False)
    returns.query("month == '2024-12'").to_csv(folder / "december.csv", index=False)
    fees = returns[["abattoir", "species", "month"]].assign(fees=returns["heads"].astype(float).abs() * 3)
    fees.query("month <= '2024-10'").dropna().to_csv(folder / "fees.csv", index=False)
    wrong = returns.query("month == '2024-11'").set_index(["abattoir", "species", "month"]).astype(float) * 2
    wrong.to_csv(folder / "doubled.csv")
    year = returns.query("month < '2024-01'").astype({"heads": float}).groupby(["abattoir", "species"])
    annual = (year["heads"].median() * 12.5).round().dropna().head(6)
    annual.reset_index().assign(year=2023).to_csv(folder / "annual.csv", index=False)

    place = ("--survey", "survey.toml", "--store", "store")
    command(folder, "backfill", "history.csv", "fees.csv", *place, "--from", "2024-01", "--to", "2024-10")
    command(folder, "run", "november.csv", *place, "--period", "2024-11")
    command(folder, "run", *place, "--period", "2024-11", "--overrides", "overrides.csv")
    command(folder, "run", "doubled.csv", *place, "--period", "2024-11")
    command(folder, "retract", *place, "--run", 4, "--who", "analyst", "--why", "Simulated wrong file")
    command(folder, "benchmark", "annual.csv", "--store", "store")
    shutil.rmtree(folder / "store" / "reports")  # nothing reads them, and they are large
    for run in range(1, 6):
        for table in STORE_TABLES:
            out = f"exported/{table}-{run}.parquet"
            command(folder, "export", "--store", "store", "--table", table, "--as-of", run, "--out", out)
    number = json.loads((folder / "store" / "store.json").read_text("utf-8"))["format"]
    shutil.make_archive(str(HERE / f"store-format-{number}"), "zip", folder)


def surface(_: Path) -> None:
    text = json.dumps(present_surface(), indent=1, ensure_ascii=False)
    (HERE / "surface.json").write_text(text + "\n", encoding="utf-8")


def present_surface() -> dict[str, dict[str, str]]:
    """Each command, public name and entry point, and the survey file, with a description of each
    parameter, attribute or key."""
    from typer.main import get_command

    from surveymend.cli.main import app
    from surveymend.config import Survey

    schema = Survey.model_json_schema()
    found = {"survey file": _keys(schema, schema["$defs"])}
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


def _keys(table: dict, definitions: dict, path: str = "") -> dict[str, str]:
    """The dotted keys of a JSON schema's tables, with * for a name that the user chooses."""
    if "$ref" in table:
        return _keys(definitions[table["$ref"].rpartition("/")[2]], definitions, path)
    keys = {}
    for alternative in table.get("anyOf", []):
        keys |= _keys(alternative, definitions, path)
    if isinstance(named := table.get("additionalProperties"), dict):
        keys |= _keys(named, definitions, f"{path}*.")
    for name, value in table.get("properties", {}).items():
        keys[path + name] = "required" if name in table.get("required", []) else "optional"
        keys |= _keys(value, definitions, f"{path}{name}.")
    return keys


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
