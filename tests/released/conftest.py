import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def record():
    """The names in record.py, which made the files that these tests compare with."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("record.py"))))
