"""Refusals that come before any server. tests/flows runs these commands for real."""

import pytest
from typer.testing import CliRunner

from surveymend.cli.main import app
from surveymend.config import InputError

SERVE = ["serve", "--survey", "abattoirs", "--store", "store"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["demo", "--dir", "."], "is not the demo's"),
        (["demo", "--dir", "returns.csv"], "is a file, not a folder"),
        (SERVE, "No inbox"),
        ([*SERVE, "--inbox", "absent"], "is not a folder"),
        ([*SERVE, "--inbox", ".", "--timezone", "Madrid"], "no time zone"),
        ([*SERVE, "--inbox", ".", "--name", "a/b"], "cannot name a deployment"),
        (["runs", "--store", "."], "is not a store"),
        (["rebuild", "--store", "store"], "is not a store"),
    ],
)
def test_a_mistake_is_explained_and_nothing_is_written(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "returns.csv").write_text("the user's own")
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the user's own"]


def test_a_required_option_is_enforced():
    result = CliRunner().invoke(app, ["runs"])
    assert result.exit_code == 2 and "Missing option" in result.output
