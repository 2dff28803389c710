import gzip

import pytest

from surveymend.config.errors import InputError

HEAD = "unit,species,month,heads,kg\n"
CLEAN = HEAD + "007,cattle,2024-01,12,4800.5\nNA,cattle,2024-02,,5100\nPeña,swine,2024-01,0,0\n"
EXPECTED = [
    ("007", "cattle", "2024-01", 12, 4800.5),
    ("NA", "cattle", "2024-02", None, 5100),
    ("Peña", "swine", "2024-01", 0, 0),
]
SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "a stray byte": "Año\n".encode("cp1252") + CLEAN.encode(),
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "end-of-file mark": CLEAN + "\x1a",
    "separate accents": CLEAN.replace("ñ", "n\u0303"),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "bars": CLEAN.replace(",", " | "),
    "quotes after spaces": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "rows end in a separator": HEAD + CLEAN.removeprefix(HEAD).replace("\n", ",\n"),
    "header ends in separators": CLEAN.replace("kg\n", "kg,,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "header in capitals": CLEAN.replace(HEAD, " UNIT ,Species,MONTH,Heads ,KG\n"),
    "header over two rows": CLEAN.replace(HEAD, "unit,species,month,Slaughter,\n,,,heads,kg\n"),
    "codes as formulas": CLEAN.replace("007", '"=""007"""'),
    "footnote with commas": CLEAN + "\nSource: INE, survey of abattoirs, 2024\n",
    "footnote as wide as the table": CLEAN + "Source: INE, abattoirs, 2024, table 3, revised\n",
    "a break in a remark": CLEAN.replace("kg\n", "kg,remark\n").replace("4800.5", '4800.5,"late,\nby post"'),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(way, read, rows):
    assert rows(read(SAVED[way])) == EXPECTED


def test_every_skipped_row_is_reported(read, rows):
    returns = read(
        f"Abattoirs 2024\n\n{HEAD},,,number,kilos\n{CLEAN.removeprefix(HEAD)},,,,\n{HEAD}"
        "Total,,,12,9900.5\nSource: INE,,,,\nProvisional,,,,\n"
    )
    assert rows(returns) == EXPECTED
    assert [note.split("skipped ")[1] for note in returns.notes] == [
        '1 row above the header (row 1: "Abattoirs 2024").',
        '2 rows of footnotes (rows 11, 12: "Source: INE").',
        "1 row repeating the header (row 9).",
        "1 row with nothing to read (row 8).",
        "1 row of totals (row 10).",
        '1 row with no month and no figure (row 4: "number").',
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "B,swine,2024-01,12,4800,5\n", "row 5: .* has 6 fields, and the header 5"),
        (CLEAN + "unit,species,month,kg,heads\nB,swine,2024-01,4800,12\n", "row 5.*begins a second table"),
        (CLEAN.removeprefix(HEAD), 'has none of the columns "unit"'),
        (CLEAN + "B,swine,2024-01,1", "row 5: .* has 4 fields.*cut short"),
        (CLEAN + "B,swine,,12,4800\n", 'row 5, column "month": the cell is blank'),
        (CLEAN + "Total,swine,2024-13,12,4800\n", '"2024-13" is not a month'),
        (CLEAN + "1.23457E+11,swine,2024-01,1,1\n", "a code that a spreadsheet has rounded"),
        (HEAD[:-1] + ',why\nA,x,2024-01,1,2,"late\nB,x,2024-01,1,2,ok\n', "row 2: a quote is opened"),
        (CLEAN.replace("kg", "kg,KG").replace("kg,", "Kg,"), "columns 5 and 6 are both called"),
        (CLEAN.encode("cp850"), "row 4.*in an encoding other than"),
        (CLEAN.replace("Peña", "Тверь").encode("cp1251"), "in an encoding other than"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        ("<html><table>", "is a web page"),
        (bytes(range(14, 256)) * 9, "not a table of text"),
        ("", "the file is empty"),
        (HEAD, "no rows of returns"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "bytes",
)
def test_what_could_be_misread_is_refused(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("encoding", ["cp850", "utf-8"])
def test_the_stated_encoding_is_for_files_that_are_not_unicode(encoding, read, rows):
    assert rows(read(CLEAN.encode(encoding), 'encoding = "cp850"')) == EXPECTED


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    content = 'Title\r\n\r\nunit,species,month,heads,kg\r\n"A\nB",x,2024-01,1,2\r\n\r\nC,x,2024-01,1,oops\r\n'
    with pytest.raises(InputError, match='row 6, column "kg": "oops"'):
        read(content)
