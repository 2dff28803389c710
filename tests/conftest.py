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
    """Runs the pipeline as `impute` does, on an array of returns cut into any shards and spans of months."""
    from types import SimpleNamespace

    import numpy as np

    from surveymend.engine.panel.block import Block
    from surveymend.engine.panel.reasons import REASON_CODES, STATUS_NAMES
    from surveymend.engine.panel.spec import Spec
    from surveymend.engine.panel.workspace import MemoryWorkspace
    from surveymend.engine.pipeline import run_in_memory

    def run(survey, reported, *, history=0, shards=(), spans=(), group=None, unit=None, **more):
        count, months, _ = reported.shape
        group = np.zeros(count, int) if group is None else group
        unit = np.arange(count) if unit is None else unit
        spec = Spec.of(survey, [f"g{number}" for number in range(group.max() + 1)])
        arrays = {"reported": reported, "received": ~np.isnan(reported).all(axis=-1)} | more
        arrays |= {"group": group, "unit": unit}
        first = survey.calendar.number(2020, 1)
        blocks = [
            Block(first, history=history, **{name: array[rows] for name, array in arrays.items()})
            for rows in np.split(np.arange(count), shards)
        ]
        periods = [
            range(first + span[0], first + span[-1] + 1) for span in np.split(np.arange(months), spans)
        ]
        results = list(run_in_memory(MemoryWorkspace(spec, range(len(blocks)), periods, blocks.__getitem__)))
        by_shard = [[part.cells for part in results if part.shard == shard] for shard in range(len(blocks))]
        cells = {
            name: np.vstack([np.hstack([getattr(cells, name) for cells in shard]) for shard in by_shard])
            for name in vars(results[0].cells)
        }
        cells |= {"status": np.array(STATUS_NAMES)[cells["status"]]}
        cells |= {"reason": np.array(REASON_CODES)[cells["reason"]]}
        return SimpleNamespace(**cells, arrays=cells, spec=spec, model=results[-1].model)

    return run
