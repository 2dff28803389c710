"""A program or a deployment that was written against a release keeps working."""

import json
from pathlib import Path

import pytest
import yaml

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def present(record):
    return record.present_surface()


@pytest.mark.parametrize("name", RELEASED)
def test_what_was_released_is_still_offered(present, name):
    assert {key: present[name].get(key) for key in RELEASED[name]} == RELEASED[name]
    added = {key: present[name][key] for key in present[name].keys() - RELEASED[name].keys()}
    assert [key for key, description in added.items() if "required" in description] == []


def test_the_deployments_name_released_flows_and_their_parameters(present):
    deployments = yaml.safe_load((Path(__file__).parents[2] / "prefect.yaml").read_bytes())["deployments"]
    entry_points = {deployment["name"]: deployment["entrypoint"] for deployment in deployments}
    assert entry_points["monthly"] == "surveymend.flows.monthly.run"
    assert entry_points["range"] == "surveymend.flows.monthly.backfill"
    for deployment in deployments:
        assert deployment["parameters"].keys() <= present[deployment["entrypoint"]].keys()
