import pandas as pd
import pytest

from surveymend.config.errors import InputError
from surveymend.config.loading import load_survey, parse_survey
from surveymend.tasks.ingest.returns import read_returns

HEAD = "unit,species,month,heads,kg\n"
BOUNDED = '[variables.heads]\n[variables.kg]\nper = "heads"\n[bounds.kg]\ncattle = [1, 9]\n"Cabrío" = [1, 9]'
LONG = 'variable_column = "what"\nvalue_column = "value"\n'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("unit,species,month,head,kg\n", 'returns.csv: there is no column "heads". Did you mean "head"'),
        (
            HEAD + "A,cattle,2024-01,1,2\nA,Cattle,202401,1,2\n",
            'row 3: unit "A", group "cattle", 2024-01 .*row 2',
        ),
        (HEAD + "A,Catle,2024-01,1,2\n", 'row 2, column "species": "Catle" .* Did you mean "cattle"'),
        (
            HEAD + "A,cattle,2024-01,ten,2\n",
            'returns.csv, row 2, column "heads": "ten" is not a number. Correct',
        ),
        (HEAD + "A,,2024-01,1,2\n", 'row 2, column "species": the cell is blank'),
        (HEAD + "A,cattle,2024-01,\x1b[2J1,2\n", r'"\[2J1"'),
    ],
)
def test_a_fault_names_its_place_value_and_remedy(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content, variables=BOUNDED)


def test_all_problems_of_all_files_are_listed_at_once(save, survey):
    first = save(
        HEAD + "A,cattle,2024-01,ten,2\nA,cattle,2024-01,1,-\nB,pigs,2024-01,1,2\nB,cattle,2024-31,1,2\n"
    )
    many = save(HEAD + "".join(f"U{n},cattle,2024-01,n{n},2\n" for n in range(20)), "many.csv")
    with pytest.raises(InputError) as caught:
        read_returns([first, many, save("", "empty.csv")], survey(variables=BOUNDED))
    lines = str(caught.value).splitlines()
    assert {line for line in lines if line and line[0] != " "} == {
        "26 problems in the input.",
        "Unknown groups (1)",
        "Periods (1)",
        "Text in numbers (21)",
        "Dashes (1)",
        "Files that cannot be read (1)",
        "Repeated keys (1)",
    }
    assert "  … and 15 more." in lines


def test_groups_take_the_spelling_of_their_bounds(read):
    assert read(HEAD + "A, CATTLE ,2024-01,1,2\nA,cabrio,2024-01,1,2\n", variables=BOUNDED).groups == (
        "Cabrío",
        "cattle",
    )


def test_months_read_one_by_one_have_the_keys_that_they_have_together(save, survey, rows):
    january = save(HEAD + "A,Swine,2024-01,1,2\n", "1.csv")
    february = save(HEAD + "A,SWINE,2024-02,1,2\nB,SWINE,2024-02,1,2\n", "2.csv")
    first = read_returns([january], survey())
    second = read_returns([february], survey(), known_groups=first.groups)
    assert rows(read_returns([february, january], survey())) == rows(first) + rows(second)
    assert second.groups == ("Swine",)


def test_units_that_look_alike_are_kept_apart_and_pointed_out(read):
    returns = read(
        HEAD + "".join(f"{unit},x,2024-01,1,2\n" for unit in ["007", "7", "70", "1-15", "11-5", "Total"])
    )
    assert len(returns.series) == 6
    assert 'kept apart: "007", "7". ' in returns.notes[0]
    assert '"Total" was read as a unit' in returns.notes[1]
    (note,) = read(HEAD + "A,swine,2024-01,1,2\nA,swine.,2024-02,1,2\n").notes
    assert 'kept apart: "swine", "swine.". ' in note


@pytest.mark.parametrize(("rule", "expected"), [("sum", (0.3, None)), ("last", (0.2, 5))])
def test_repeated_keys_follow_the_stated_rule(rule, expected, read, rows):
    returns = read(HEAD + "A,x,2024-01,0.1,\nB,x,2024-01,7,8\nA,x,2024-01,0.2,5\n", f'repeated = "{rule}"')
    assert rows(returns) == [("A", "x", "2024-01", *expected), ("B", "x", "2024-01", 7, 8)]
    assert "1 row" in returns.notes[0]


def test_one_row_a_variable_with_a_filter(read, rows):
    content = (
        "unit,species,month,what,value,status\nA,x,2024-01,KG,2,final\nA,x,2024-01,heads,1,final\n"
        "A,x,2024-01,heads,9,draft\nA,x,2024-02,kg,3,Final\nA,x,2024-02,price,oops,final\nAll,x,2024-01,kg,2,final\n"
    )
    returns = read(content, LONG + 'keep = { status = "final" }\ndrop = { unit = ["All", "Al"] }')
    assert rows(returns) == [("A", "x", "2024-01", 1, 2), ("A", "x", "2024-02", None, 3)]
    for said in ('no row has unit "Al"', "2 rows by the filter", '1 row of other variables, "price"'):
        assert said in " ".join(returns.notes)
    with pytest.raises(InputError, match=r'no row is for the variable "heads". Did you mean "heds"'):
        read(content.replace("heads", "heds"), LONG)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('encoding = "klingon"', "no encoding"),
        ('delimiter = "tab"', "one character"),
        ('value_column = "v"', "go together"),
        ('keep = "final"', "columns and their values"),
        ('decimals = ","', 'Did you mean "decimal"'),
        ('variable_column = "what"\nvalue_column = "unit"', "for two things"),
    ],
)
def test_bad_settings(settings, message, read):
    with pytest.raises(InputError, match=message):
        read(HEAD, settings)


def test_the_air_routes_as_published_equal_their_clean_form(shared, rows):
    survey = parse_survey(
        """
        unit = ["City1", "City2"]
        period = "Month"
        variables.flights = { column = "Aircraft_Trips" }
        variables.seats = { per = "flights" }
        variables.passengers = { per = "seats", column = "Passenger_Trips" }
        input.repeated = "sum"
        """
    )
    clean = shared / "panels" / "au_air_routes.csv"
    published = read_returns([shared / "as-published" / "au_bitre_dom_citypairs_web.csv"], survey)
    assert rows(published) == rows(read_returns([clean], load_survey(clean.with_suffix(".toml"))))


def test_the_guatemalan_file_as_published(shared, rows):
    survey = parse_survey(
        """
        unit = ["Departamento", "Municipio"]
        group = "Tipo de Carne"
        period = ["Año", "Mes"]
        variables.heads = { column = "Número de Cabezas" }
        variables.live = { per = "heads", column = "Peso total del número de cabezas (quintales)" }
        input.repeated = "sum"
        """
    )
    path = shared / "as-published" / "gt_ine_2023.csv"
    table = pd.read_csv(path, sep=";", thousands=",")
    sums = table.groupby(["Departamento", "Municipio", " Tipo de Carne", "Mes"])[table.columns[[8, 10]]].sum()
    expected = [(f"{d} - {m}", str(g), f"2023-{t:02}", *v) for (d, m, g, t), *v in sums.itertuples()]
    assert rows(read_returns([path], survey)) == sorted(expected)


def test_the_spanish_hotels_as_published(shared, rows):
    survey = parse_survey(
        """
        unit = ["Comunidades y Ciudades Autónomas", "Provincias"]
        group = "Residencia: Nivel 2"
        period = "Periodo"
        variables.guests = { column = "Viajero" }
        variables.nights = { per = "guests", column = "Pernoctaciones" }
        [input]
        variable_column = "Viajeros y pernoctaciones"
        value_column = "Total"
        drop = { "Comunidades y Ciudades Autónomas" = "", "Residencia: Nivel 2" = "" }
        """
    )
    path = shared / "as-published" / "es_ine_hotels_2074.csv"
    table = pd.read_csv(path, sep="\t", encoding="latin-1", thousands=".", decimal=",", keep_default_na=False)
    wide = table.pivot(index=list(table.columns[[1, 2, 5, 6]]), columns=table.columns[3], values="Total")
    expected = [
        (f"{region} - {province}" if province else region, origin, month.replace("M", "-"), guests, nights)
        for (region, province, origin, month), nights, guests in wide.itertuples()
        if region and origin
    ]
    assert rows(read_returns([path], survey)) == sorted(expected)
