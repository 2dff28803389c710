"""The speed of error localization against Banff's, and of a wide questionnaire against a chain.

    python benchmarks/questionnaires.py [--banff PYTHON]

PYTHON is the interpreter of a separate environment that has the package `banff`. The data are simulated.
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from surveymend.config import Survey
from surveymend.engine.panel.block import Block
from surveymend.engine.panel.spec import Spec
from surveymend.engine.panel.workspace import MemoryWorkspace
from surveymend.engine.pipeline import run_in_memory
from surveymend.engine.screening.repair import Repairer

BANFF = """
import json, sys, time, banff, pandas
data, edits = pandas.read_csv(sys.argv[1], dtype={"id": str}).astype({"id": object}), json.loads(sys.argv[2])
began = time.perf_counter()
banff.errorloc(indata=data, unit_id="id", edits=edits, accept_negative=False, seed=1)
print("\\n", time.perf_counter() - began)
"""


def questionnaire(sums: int, limits: int, units: int, periods: int) -> tuple[Survey, np.ndarray]:
    """Sums of four parts each, and limits between them. In the last period, a tenth of the
    returns have an error."""
    rng = np.random.default_rng(0)
    parts = rng.lognormal(7, 1, (units, 1, 1, 1)) * rng.lognormal(0, 0.3, (units, 1, sums, 4))
    parts = (parts * rng.lognormal(0, 0.1, (units, periods, sums, 4))).round()
    values = np.concatenate([parts, parts.sum(axis=-1, keepdims=True)], axis=-1).reshape(units, periods, -1)
    wrong = np.arange(0, units, 10), -1, rng.integers(5 * sums, size=len(range(0, units, 10)))
    values[wrong] = (values[wrong] * rng.choice([0.1, 0.7, 1.4, 1000], len(wrong[0]))).round()
    rules = [f"x{k + 4} = x{k} + x{k + 1} + x{k + 2} + x{k + 3}" for k in range(0, 5 * sums, 5)]
    rules += [f"x{5 * k} <= 4 * x{(5 * k + 9) % (5 * sums)}" for k in range(limits)]
    variables = {f"x{k}": {"decimals": 0} for k in range(5 * sums)}
    named = {f"r{number}": rule for number, rule in enumerate(rules)}
    return Survey.model_validate({"unit": "u", "period": "p", "variables": variables, "rules": named}), values


def last_period(survey: Survey, values: np.ndarray, shard: int, repeats: int) -> float:
    """Seconds for the last period, from the state that the others left."""
    states, spec, count = {}, Spec.of(survey, [None]), values.shape[1]

    def block(number: int) -> Block:
        own = values[number * shard : (number + 1) * shard]
        return Block(0, own, np.ones(own.shape[:2], bool), np.zeros(len(own), int), np.arange(len(own)))

    seconds = []
    for span in (range(count - 1), *[range(count - 1, count)] * repeats):
        own, began = dict(states) if repeats > 1 else states, time.perf_counter()
        list(run_in_memory(MemoryWorkspace(spec, range(-(-len(values) // shard)), [span], block, own)))
        seconds.append(time.perf_counter() - began)
        states = states or own
    return min(seconds[1:])


def against_banff(python: str | None) -> None:
    survey, values = questionnaire(3, 2, 30_000, 4)
    failing, spent = values[::10, -1], []

    def timed(step: Callable) -> Callable:
        def with_a_clock(*arguments: object) -> object:
            began, result = time.perf_counter(), step(*arguments)
            spent.append(time.perf_counter() - began)
            return result

        return with_a_clock

    block = Block(
        0,
        values[::10],
        np.ones((len(failing), 4), bool),
        np.zeros(len(failing), int),
        np.arange(len(failing)),
    )
    with patch.object(Repairer, "restore", timed(Repairer.restore)):
        list(
            run_in_memory(
                MemoryWorkspace(Spec.of(survey, [None]), range(1), [block.periods], lambda _: block)
            )
        )
    print(f"Localization at 15 variables: {1000 * sum(spent) / len(failing):.3f} ms a failing return")
    if python:
        with tempfile.TemporaryDirectory() as folder:
            pd.DataFrame(failing, columns=list(survey.variables)).to_csv(
                path := Path(folder, "r.csv"), index_label="id"
            )
            edits = json.dumps(";".join(survey.rules.values()).replace(" * ", "*") + ";")
            done = subprocess.run(
                [python, "-c", BANFF, path, edits], capture_output=True, text=True, check=True
            )
        theirs = float(done.stdout.split()[-1])
        print(
            f"Banff's errorloc: {1000 * theirs / len(failing):.3f} ms; ours is {sum(spent) / theirs:.2f} "
            "of that"
        )


def against_a_chain() -> None:
    survey, values = questionnaire(20, 20, 10_000, 4)
    variables = {"a": {}, "b": {"per": "a"}, "c": {"per": "b"}}
    chain = Survey.model_validate({"unit": "u", "period": "p", "variables": variables})
    narrow = np.random.default_rng(0).lognormal(3, 0.05, (10_000, 25, 3)).cumprod(axis=-1)
    narrow[::10, -1, 1] = np.nan
    ours, theirs = last_period(survey, values, 500, 1), last_period(chain, narrow, 4_000, 5)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"10,000 units, 100 variables, 40 rules: {ours:.2f} s, {ours / theirs:.0f} times a chain of "
        f"three; {memory:.1f} GB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--banff", metavar="PYTHON")
    with threadpool_limits(1):
        against_banff(parser.parse_args().banff)
        against_a_chain()
