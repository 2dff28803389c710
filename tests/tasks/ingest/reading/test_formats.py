"""Archives, fixed width, and the files of statistical packages."""

import zipfile
from datetime import datetime

import pandas as pd
import pyreadstat
import pytest

from surveymend.config.errors import InputError
from surveymend.tasks.ingest.reading import statistical
from surveymend.tasks.ingest.returns import read_returns

HEAD = "unit,species,month,heads,kg\n"
EXPECTED = [("007", "x", "2024-01", 0, 1.5), ("Zoë", "x", "2024-02", 3, None)]
FRAME = pd.DataFrame(
    {
        "unit": ["007", "Zoë"],
        "species": "x",
        "month": [datetime(2024, 1, 1), datetime(2024, 2, 1)],
        "heads": [0, 3],
        "kg": [1.5, None],
    }
)
WRITERS = {
    "Stata 14": lambda path: FRAME.to_stata(path, version=118, convert_dates={"month": "tm"}),
    "Stata 10": lambda path: FRAME.to_stata(path, version=114, convert_dates={"month": "td"}),
    "Stata, days with no format": lambda path: FRAME.assign(month=[23376, 23407]).to_stata(path),
    "SPSS": lambda path: pyreadstat.write_sav(FRAME, path),
    "SPSS, compressed": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "SAS transport 5": lambda path: pyreadstat.write_xport(FRAME, path, file_format_version=5),
    "SAS transport 8": lambda path: pyreadstat.write_xport(FRAME, path, file_format_version=8),
}


@pytest.mark.parametrize("package", WRITERS)
def test_a_statistical_package(package, tmp_path, survey, rows, save):
    WRITERS[package](path := tmp_path / "returns")
    assert rows(read_returns([path], survey())) == EXPECTED
    with pytest.raises(InputError, match="cannot be read as a"):
        read_returns([save(path.read_bytes()[:300])], survey())


def test_a_package_that_is_not_installed_is_named(tmp_path, survey, monkeypatch):
    WRITERS["SPSS"](tmp_path / "returns.sav")
    monkeypatch.setattr(statistical, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="SPSS, which needs the package pyreadstat"):
        read_returns([tmp_path], survey())


@pytest.fixture
def archive(tmp_path):
    def write(members):
        with zipfile.ZipFile(tmp_path / "returns.zip", "w") as packed:
            for name, content in members.items():
                packed.writestr(name, content)
        return [tmp_path / "returns.zip"]

    return write


def test_all_the_tables_of_an_archive_are_read_and_its_notes_are_named(archive, survey, rows, tmp_path):
    members = {"../a.csv": HEAD + "007,x,2024-01,0,1.5\n", "in/b.csv": HEAD + "Zoë,x,2024-02,3,\n"}
    path = archive(members | {"metadata.csv": "code,meaning\nx,cattle\n", "__MACOSX/._b.csv": "\0"})
    found = read_returns(path, survey('member = "*[ab].csv"'))
    assert rows(found) == EXPECTED
    assert 'file "metadata.csv": has none of the survey\'s columns' in "".join(found.notes)
    assert rows(read_returns(path, survey())) == EXPECTED
    assert rows(read_returns(path, survey('member = "b.csv"'))) == EXPECTED[1:]
    assert not (tmp_path.parent / "a.csv").exists()


def test_a_fault_is_named_by_its_place_in_the_archive(archive, survey):
    with pytest.raises(InputError, match=r'returns.zip, file "a.csv", row 2, column "kg"'):
        read_returns(archive({"a.csv": HEAD + "A,x,2024-01,1,heavy\n"}), survey())


def test_fixed_width_with_a_header_or_with_names(read, rows):
    header = "unit species month   heads  kg\n"
    body = "007  x       2024-01     0 1.5\nZoë  x       2024-02     3\n"
    with pytest.raises(InputError, match=r"no delimiter was found.*widths = \[4, 8, 8, 6, 4\]"):
        read(header + body)
    assert rows(read(header + body, "widths = [4, 8, 8, 6, 4]")) == EXPECTED
    names = 'columns = ["unit", "species", "month", "heads", "kg"]'
    assert rows(read("007x20240101.5\nZoëx2024023\n", f"widths = [3, 1, 6, 1, 3]\n{names}")) == EXPECTED
    with pytest.raises(InputError, match='row 1: "5" lies past the last field'):
        read("007x20240101.5\n", f"widths = [3, 1, 6, 1, 2]\n{names}")
