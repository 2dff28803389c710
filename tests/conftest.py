import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real panels and reference results, which the project may not redistribute."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent: the real panels and reference results are not redistributed")
    return folder


@pytest.fixture(scope="session")
def chain():
    """Makes a survey of heads, live and carcass weight; keywords replace its top-level tables."""
    from surveymend.config import Survey

    def make(method="pooled", **changes):
        definition = {
            "unit": "unit",
            "period": "period",
            "variables": {
                "heads": {"decimals": 0},
                "live": {"per": "heads", "decimals": 0},
                "carcass": {"per": "live", "decimals": 0},
            },
            "bounds": {"live": [250, 550], "carcass": [0.45, 0.62]},
        }
        return Survey.model_validate(definition | changes).with_method(method)

    return make


@pytest.fixture(scope="session")
def herds():
    """Makes simulated true returns (series, month, variable) for `chain`, with seasons and common shocks."""
    import numpy as np

    def make(series=40, months=48, seed=0, noise=0.05):
        rng = np.random.default_rng(seed)
        season = 0.15 * np.sin(np.arange(months) * np.pi / 6) * rng.uniform(0.5, 1.5, (series, 1))
        drift = rng.normal(0, 0.02, (series, months)).cumsum(axis=1) + rng.normal(0, 0.04, months)
        heads = np.exp(rng.normal(7, 0.7, (series, 1)) + season + drift + rng.normal(0, noise, drift.shape))
        weight = rng.uniform(350, 450, (series, 1)) * np.exp(rng.normal(0, 0.015, drift.shape))
        meat = rng.uniform(0.51, 0.55, (series, 1)) * np.exp(rng.normal(0, 0.01, drift.shape))
        return np.cumprod(np.stack([heads.round(), weight, meat], axis=-1), axis=-1).round()

    return make


@pytest.fixture(scope="session")
def engine():
    """Runs the monthly stages on an array of returns, cut into any shards and blocks of months."""
    from types import SimpleNamespace

    import numpy as np

    from surveymend.engine.monthly import stages
    from surveymend.engine.monthly.block import Block
    from surveymend.engine.monthly.reasons import REASON_CODES, STATUS_NAMES
    from surveymend.engine.monthly.spec import Spec
    from surveymend.engine.monthly.state import add

    def run(survey, reported, *, history=0, shards=(), blocks=(), group=None, unit=None, **more):
        count, months, _ = reported.shape
        group = np.zeros(count, int) if group is None else group
        unit = np.arange(count) if unit is None else unit
        spec = Spec.of(survey, [f"g{number}" for number in range(group.max() + 1)])
        arrays = {"reported": reported, "received": ~np.isnan(reported).all(axis=-1)} | more
        shard_rows = np.split(np.arange(count), shards)
        states, shared, results = [[{}, {}, {}] for _ in shard_rows], [{}, {}], []
        for span in np.split(np.arange(months), blocks):
            parts = [
                Block(
                    first=600 + int(span[0]),
                    group=group[rows],
                    unit=unit[rows],
                    history=max(history - span[0], 0),
                    **{name: array[np.ix_(rows, span)] for name, array in arrays.items()},
                )
                for rows in shard_rows
            ]
            edits = [stages.edit(spec, part, state[0]) for part, state in zip(parts, states, strict=True)]
            peers, shared[0] = stages.combine_edits(spec, add(edit[1] for edit in edits), shared[0])
            fits = [stages.fit(spec, parts[i], edit[0], peers, states[i][1]) for i, edit in enumerate(edits)]
            pool, shared[1] = stages.combine_fits(spec, add(fit[1] for fit in fits), peers, shared[1])
            done = [
                stages.impute(spec, part, edits[i][0] | fits[i][0], pool, states[i][2])
                for i, part in enumerate(parts)
            ]
            states = [[edit[2], fit[2], last[1]] for edit, fit, last in zip(edits, fits, done, strict=True)]
            results.append([cells for cells, _ in done])
        cells = {
            name: np.hstack([np.vstack([getattr(cells, name) for cells in span]) for span in results])
            for name in vars(results[0][0])
        }
        cells |= {"status": np.array(STATUS_NAMES)[cells["status"]]}
        cells |= {"reason": np.array(REASON_CODES)[cells["reason"]]}
        return SimpleNamespace(**cells, arrays=cells, spec=spec, state=states[0][2], pool_state=shared[1])

    return run
