"""Input past a limit is refused in words. `benchmarks/reading.py` times this at the real limits."""

import openpyxl
import pandas as pd
import pytest

from zoo.base.errors import InputError
from zoo.data import read_table
from zoo.files import limits

TABLE = pd.DataFrame({"year": range(1900, 2000), "a": 1.5, "b": 2.5})
WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "dta": lambda path: TABLE.to_stata(path, write_index=False),
    "parquet": TABLE.to_parquet,
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
}


@pytest.mark.parametrize(
    ("kind", "limit", "value", "message"),
    [
        *((kind, "ROWS", 99, "99 rows") for kind in ("csv", "dta", "parquet")),
        *((kind, "CELLS", 250, "250 cells") for kind in ("csv", "dta", "parquet")),
        ("csv", "COLUMNS", 2, "2 columns"),
        ("csv", "FILE_BYTES", 1000, "The limit is"),
        ("csv", "DATES", 99, "99 different dates"),
        ("xlsx", "SHEET_CELLS", 250, "250 cells"),
        ("xlsx", "WORKBOOK_BYTES", 10_000, "once unpacked"),
    ],
)
def test_each_limit(tmp_path, monkeypatch, kind, limit, value, message):
    path = tmp_path / f"data.{kind}"
    WRITERS[kind](path)
    assert read_table(path).shape == (100, 2)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read_table(path)


def test_a_file_with_no_line_ends(tmp_path):
    (tmp_path / "data.csv").write_text("1," * 3_000_000)
    with pytest.raises(InputError, match="on one line"):
        read_table(tmp_path / "data.csv")


def test_a_stray_cell_in_a_sheets_far_corner_counts_but_its_formatting_does_not(tmp_path):
    book = openpyxl.Workbook()
    for row in (["year", "x"], [1990, 1], [1991, 2]):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.00"
    book.save(tmp_path / "data.xlsx")
    assert read_table(tmp_path / "data.xlsx")["x"].tolist() == [1, 2]
    book.active["XFD1048576"] = "oops"
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(InputError, match="furthest filled"):
        read_table(tmp_path / "data.xlsx")
