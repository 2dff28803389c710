import pytest

from surveymend.config.calendar import MONTHLY
from surveymend.config.errors import InputError
from surveymend.tasks.ingest.reading import read_table
from surveymend.tasks.ingest.reading.dates import read_months

MARCH = (
    "2024-03|202403|202403.0|2024M03|2024m3|2024-M03|2024/3|2024.03|03/2024|3-2024|032024|Mar-24|March 2024|"
    "2024 Mar|marzo de 2024|Março/2024|mars 2024|März 24|Mrz. 2024|2024-03-31|20240331|31/03/2024|3/31/2024|"
    "01.03.2024|31-Mar-24|March 1st, 2024|01MAR2024|"
    "1er mars 2024|2024-03-01T00:00:00Z|3/31/2024 11:59 PM|45352"
)


def months(*labels, order=None):
    return [r if isinstance(r, str) else MONTHLY.label(r) for r in read_months(labels, order)]


@pytest.mark.parametrize("label", MARCH.split("|"))
def test_ways_to_write_a_month(label):
    assert months(label) == ["2024-03"]


@pytest.mark.parametrize(
    "names",
    [
        "ene feb mar abr may jun jul ago sept oct nov dic",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "Jänner Februar Mär April Mai Juni Juli August September Okt November Dezember",
    ],
)
def test_month_names(names):
    assert months(*(f"{name}-84" for name in names.split())) == [f"1984-{m:02}" for m in range(1, 13)]


@pytest.mark.parametrize(
    "labels",
    [
        ("01/02/2024", "01/03/2024"),
        ("02/01/2024", "03/01/2024"),
        ("2/5/24", "3/13/24"),
        ("24-02-01", "24-03-01"),
    ],
)
def test_the_order_of_day_and_month_comes_from_the_whole_column(labels):
    assert months(*labels) == ["2024-02", "2024-03"]


def test_a_stated_order_settles_it():
    assert months("01/03/2024", order="dmy") == months("03/01/2024", order="mdy") == ["2024-03"]
    assert months("24-03-01", "24-Mar", "24/03", order="ymd") == ["2024-03"] * 3


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/03/2024"], "date_order"),
        (["02/03/2024", "05/03/2024"], "date_order"),
        (["24-Mar"], "date_order"),
        (["03/24"], "date_order"),
        (["13/01/2024", "14/02/2024", "03/15/2024"], "order (dmy) of the rest"),
        (["20240-03"], "outside the years"),
        (["2024.09", "2024.1"], "October with its zero lost"),
        (["2024-02-29T23:00:00Z"], "another time zone"),
        (["32024", "42024"], "not a month"),
        *(
            ([label], "not a month")
            for label in ["20240", "2024", "2024Q1", "2024-13", "2023-02-29", "jui 2024"]
        ),
    ],
    ids=str,
)
def test_what_is_not_clearly_a_month(labels, message):
    assert message in months(*labels)[-1]


def test_year_and_month_in_two_columns(save):
    table = read_table(save("y;m\n2024;3\n2.024;Marzo\n2024.0;M03\n24;03 March\n;\n"))
    assert list(map(MONTHLY.label, table.months(("y", "m")))) == ["2024-03"] * 4
    with pytest.raises(InputError, match='column "m": "13" is not a month of the year'):
        read_table(save("y,m\n2024,13\n")).months(("y", "m"))


def test_the_periods_of_a_series(save):
    table = read_table(save("t,v\n1975,1\n1975Q2,1\n1975-S2,1\n3T1975,1\n1975-01,1\n2006-04/2007-03,1\n"))
    assert [f"{MONTHLY.label(a)} {MONTHLY.label(b)}" for a, b in zip(*table.spans("t"), strict=True)] == [
        "1975-01 1975-12",
        "1975-04 1975-06",
        "1975-07 1975-12",
        "1975-07 1975-09",
        "1975-01 1975-01",
        "2006-04 2007-03",
    ]
    with pytest.raises(InputError, match="ends before it begins"):
        read_table(save("t,v\n2007/2006,1\n")).spans("t")
