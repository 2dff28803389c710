import numpy as np
import pytest

from surveymend.config.errors import InputError
from surveymend.config.input import Input
from surveymend.tasks.ingest.reading import read_table


@pytest.fixture
def numbers(save):
    def parse(cells, other="1", decimals=None, delimiter=";", **settings):
        lines = [("id", "x", "y"), *(("a", f'"{cell}"', f'"{other}"') for cell in cells)]
        path = save("\n".join(delimiter.join(line) for line in lines))
        table = read_table(path, ["id", "x", "y"], options=Input(**settings), numeric=["x", "y"])
        return [None if np.isnan(value) else value for value in table.numbers("x", decimals)]

    return parse


@pytest.mark.parametrize(
    ("cells", "evidence", "expected"),
    [
        (["1.234", "12.0"], {}, [1.234, 12]),
        (["1.234", "0.500"], {}, [1.234, 0.5]),
        (["1.234", "1234.567"], {}, [1.234, 1234.567]),
        (["1.234", "123456"], {}, [1.234, 123456]),
        (["1.234", "12,5"], {}, [1234, 12.5]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["1,234", "1,234.5", "12,34,567"], {}, [1234, 1234.5, 1234567]),
        (["1 234,5", "1\xa0234", "1\u202f234"], {}, [1234.5, 1234, 1234]),
        (["1'234.50", "1’234"], {}, [1234.5, 1234]),
        (["−5", "5-", "+5", " 1,5E+03 ", ",5"], {}, [-5, -5, 5, 1500, 0.5]),
        (["1.234"], {"delimiter": ","}, [1.234]),
        (["1.234"], {"decimals": 0}, [1234]),
        (["1,234"], {"decimals": 2, "delimiter": ","}, [1234]),
        (["1,234"], {"decimals": 3}, [1.234]),
        (["1.234"], {"other": "2,5"}, [1234]),
        (["1.234"], {"other": "2.5"}, [1.234]),
        (["1.234"], {"other": "2.5", "delimiter": ",", "decimals": 0}, [1.234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1.234"], {"decimal": ".", "decimals": 0}, [1.234]),
        (["985", *(f"1,{n}" for n in range(200, 225))], {}, [985, *range(1200, 1225)]),
        (["NA", "nd", "n.d.", ":", ".", "...", "…", "X", "", "0"], {}, [None] * 9 + [0]),
        (["NA", ".", "1.5"], {}, [None, None, 1.5]),
        (["-9", "-9.0", "Conf", "9"], {"missing": [-9, "conf"]}, [None, None, None, 9]),
        (["-", "–", "3"], {"dash": "zero"}, [0, 0, 3]),
        (["-", "3"], {"dash": "missing"}, [None, 3]),
    ],
    ids=str,
)
def test_a_column_is_read_on_its_evidence(cells, evidence, expected, numbers):
    assert numbers(cells, **evidence) == expected


@pytest.mark.parametrize(
    ("cells", "evidence", "message"),
    [
        (["985", "1.234"], {}, 'row 3, column "x": "1.234" is ambiguous.*set decimal'),
        (["1,234"], {"delimiter": ","}, "ambiguous"),
        (["1.234"], {"delimiter": ",", "decimals": 0}, "ambiguous"),
        (["12.000"], {"decimals": 0}, "ambiguous"),
        (["1.234", "12.5"], {"decimals": 0, "other": "2,5"}, "ambiguous"),
        (["1,5", "2,5", "3.5"], {}, '"3.5" is not a number with the decimal mark ","'),
        (["12.5"], {"decimal": ","}, "decimal mark"),
        (["-"], {}, "zero at some agencies.*set dash"),
        (["inf"], {}, "not a finite number"),
        (["1e999"], {}, "not a finite number"),
        *(
            ([text], {}, "is not a number")
            for text in ["12 kg", "(5)", "12²", "1 2", "1.23.4", "5%", "0x1F", "3-4"]
        ),
    ],
    ids=str,
)
def test_a_doubtful_column_is_refused(cells, evidence, message, numbers):
    with pytest.raises(InputError, match=message):
        numbers(cells, **evidence)


def test_codes_in_an_unused_column_do_not_turn_thousands_into_fractions(read):
    with pytest.raises(InputError, match="ambiguous"):
        read("unit;species;month;heads;kg;nace\nA;x;2024-01;5;1.234;10.11\nB;x;2024-01;5;2.345;10.1\n")


def test_a_reading_that_rests_on_hints_is_reported(read):
    (note,) = read("unit;species;month;heads;kg\nA;x;2024-01;1.234;2,5\n").notes
    assert '"1.234" was read as 1234' in note


def test_proof_in_the_last_row_of_a_long_column_is_found(numbers):
    assert numbers(["1.234"] * 12_345 + ["1.234.567"])[0] == 1234
