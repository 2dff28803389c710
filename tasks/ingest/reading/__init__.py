"""The one reader of tables: returns, registers, overrides and series.

    table = read_table(path, ["unit", "period"], optional=["weight"])

`read_table` opens a file of any format that docs/input-files.md lists, finds the header that has the
named columns, and leaves out titles, footnotes and empty rows. With no required names it keeps every
column, and `optional` names only help to find the header and the sheet.
Columns are found in any letter case.

    len(table), table.names, table.has("weight"), table.notes
    table.text("who")                    # array of str; "" where blank; `007` and `NA` stay as they are
    table.key(survey.unit, " - ")        # the same, for a key over one or more columns; never blank
    table.numbers("weight")              # floats; NaN where missing
    table.months("period")               # numbers of months; a column, or a (year, month) pair of them
    table.months("closed", blank=LAST)   # `blank` stands in for empty cells, which are otherwise refused
    table.spans("period")                # first and last month of 1975, 1975Q1, 1975-01, 2006-04/2007-03
    raise table.error(row, "weight", "is negative. Give a weight above 0.")

Every getter raises `InputError` with file, row, column, value and remedy, and so does `error`, whose
`row` is a place in the getters' arrays. `fold` is the form in which names are compared.
"""

from .paths import expand
from .sources import read_table
from .table import Table
from .text import fold

__all__ = ["Table", "expand", "fold", "read_table"]
