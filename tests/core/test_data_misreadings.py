"""Cells and layouts that are easily taken for something else."""

import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from zoo.base.errors import InputError
from zoo.data import load_source, read_table
from zoo.files import hidden_cells
from zoo.report.tables import write_csv


@pytest.fixture
def read(tmp_path):
    def read(content, **settings):
        (tmp_path / "data.csv").write_text(content, encoding="utf-8")
        return load_source({"file": tmp_path / "data.csv", **settings})

    return read


def yearly(cells, separator=";"):
    return "".join(f"{a}{separator}{b}\n" for a, b in [("year", "x"), *enumerate(cells, 1990)])


def test_raised_marks_are_not_digits(read):
    assert read(yearly(["88.4³", "91¹²", "92.5 ⁴⁾", "110⁽⁵⁾"]))["x"].tolist() == [88.4, 91, 92.5, 110]
    assert list(read("date,x\n2001M1²,1\n2001M2,2\n² Revised in 2003,\n").index.month) == [1, 2]
    assert list(read("year,x\n2001,1\n2002¹,2\n").index.year) == [2001, 2002]


@pytest.mark.parametrize("cell", ["10⁶", "¹88", "88₂", "88①", "8½"])
def test_other_small_digits_are_named(read, cell):
    with pytest.raises(InputError, match=f"line 3: '{cell}'"):
        read(yearly(["1.5", cell, "2"]), columns="x")


@pytest.mark.parametrize("separator", "\t,|;")
def test_a_point_that_may_mark_thousands_is_not_guessed(read, separator):
    content = yearly(["870", "955", "1.020", "1.115"], separator)
    with pytest.raises(InputError, match=r"line 4: '1.020'.*decimal ="):
        read(content)
    assert read(content, decimal=",")["x"].tolist() == [870, 955, 1020, 1115]


@pytest.mark.parametrize(
    "cells", [[1.125, 2, 3.375], [0.125, 1.125, 998], [1.125, 45.125, 46], [1.125, -999]]
)
def test_three_decimals_are_ordinary(read, cells):
    assert read(yearly(cells, ","))["x"].tolist() == cells


def test_one_cell_with_both_marks_shows_the_decimal_mark(read):
    assert read(yearly(["12.500,75", "4", "2.000"]))["x"].tolist() == [12500.75, 4, 2000]
    assert read(yearly(["12,500.75", "4", "2,000"]))["x"].tolist() == [12500.75, 4, 2000]


YEARS = "1998,50\n1999,60\n"
QUARTERS = "".join(f"1999 Q{q},{q}\n" for q in range(1, 5))
MONTHS = "".join(f"{m:%Y %b},{100 + m.month}\n".upper() for m in pd.date_range("1999", periods=12, freq="MS"))


def test_the_ons_names_a_series_by_its_cdid(read):
    about = "Title,Hours worked\nCDID,WXYZ\nSource dataset ID,LMS\nPreUnit,\nUnit,m\n"
    about += "Release date,14-05-2019\nNext release,11 June 2019\nImportant notes,\n"
    assert read(about + YEARS + QUARTERS)["WXYZ"].tolist() == [1, 2, 3, 4]


def test_a_code_far_below_its_column_is_not_a_value(read):
    content = yearly([4.5, -999, 6.25, 5.5], ",")
    with pytest.raises(InputError, match=r"line 3: -999 .*missing = \[-999\]"):
        read(content)
    assert read_table(read(content, missing=[]))["x"].iloc[1] == -999
    assert read(yearly([40.5, -99, -30, 5.5], ","))["x"].iloc[1] == -99


def test_one_series_at_several_frequencies(read):
    for rows in (YEARS + QUARTERS, QUARTERS + "1999,60\n"):
        assert read("Title,x\n" + rows)["x"].tolist() == [1, 2, 3, 4]
    content = "Title,x\nCDID,AB12\n" + YEARS + QUARTERS + MONTHS
    with pytest.raises(InputError, match='frequency = "Q"'):
        read(content)
    for code, first in (("Y", 50), ("Q", 1), ("M", 101)):
        assert (
            read(content, frequency=code)["x"].iloc[0] == read(content, convert_to=code)["x"].iloc[0] == first
        )
    assert read(content, convert_to="Q", aggregate="last")["x"].iloc[0] == 103
    assert read("id,1999,1999Q1,1999Q2,1999Q3,1999Q4\nx,60,1,2,3,4\n")["x"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("form", ["{}Y", "{}A", "{}y", "{}Y1"])
def test_years_with_a_letter(read, form):
    assert list(read(f"-,x\n{form.format(1987)},1.5\n{form.format(1988)},2\n").index.year) == [1987, 1988]


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        *(("date", form) for form in ("FY1998 Q{q}", "Q{q} FY98", "FY98Q{q}", "1997/98 Q{q}", "FQ{q} 1998")),
        *(("year", form) for form in ("199{q}/9{r}", "200{q}-0{r}", "FY199{q}-199{r}")),
        ("Fiscal quarter", "1998Q{q}"),
        ("Fiscal year,quarter", "1998,{q}"),
    ],
)
def test_fiscal_periods_need_their_calendar_dates(read, heading, form):
    content = f"{heading},x\n" + "".join(f"{form.format(q=q, r=q + 1)},{q}.5\n" for q in (1, 2, 3))
    with pytest.raises(InputError, match="need their calendar dates"):
        read(content)
    assert read(content, first_date="1997Q4")["x"].tolist() == [1.5, 2.5, 3.5]


def test_guarded_names_read_back(tmp_path):
    names = ["=1+1", "@x", "-gap", "+ve", "'tis", "'=b"]
    frame = pd.DataFrame(1.5, pd.period_range("1990Q1", periods=3, freq="Q", name="date"), names)
    write_csv(frame, tmp_path / "series.csv")
    assert list(read_table(tmp_path / "series.csv")) == names
    write_csv(frame.melt(ignore_index=False), tmp_path / "records.csv")
    assert set(read_table(tmp_path / "records.csv", records=True)["variable"]) == set(names)


def test_xls_errors_and_raised_marks(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, values in enumerate([("year", "a", "b", "c"), (1990, 1.5, 1.5, 1.5), (1991,)]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    sheet.row(2).set_cell_error(2, "#N/A!")
    sheet.write_rich_text(2, 3, ["107", ("1", xlwt.easyfont("escapement superscript"))])
    book.save(tmp_path / "book.xls")
    frame = read_table(tmp_path / "book.xls")
    assert "row 3: '#DIV/0!'" in frame.attrs["faults"]["a"]
    np.testing.assert_array_equal(frame[["b", "c"]], [[1.5, 1.5], [np.nan, 107]])


def test_xlsx_raised_marks(tmp_path):
    def marked(text, mark):
        return CellRichText(text, TextBlock(InlineFont(vertAlign="superscript"), mark))

    book = openpyxl.Workbook()
    for row in [("year", marked("m", "2")), (1990, "1071"), (marked("1991", "3"), marked("107", "1"))]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read_table(tmp_path / "book.xlsx")["m2"].rename(str).to_dict() == {"1990": 1071, "1991": 107}


def test_raised_marks_among_shared_strings(tmp_path):
    runs = '<r><t>107</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>1</t></r>'
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as archive:
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>1071</t></si><si>{runs}</si></sst>")
        cells = b'<c r="B2" t="s"><v>0</v></c><c r="B3" t="s"><v>1</v></c>'
        assert hidden_cells.in_xlsx(archive, cells) == {(2, 1): "107¹"}


def zipped(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("kind", [3, 11], ids=["typed", "formula"])
def test_errors_in_xlsb(tmp_path, kind):
    def record(kind, body=b""):
        return bytes([kind, len(body)] if kind < 128 else [kind, 1, len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def number(column, value):
        return record(5, struct.pack("<IId", column, 0, value))

    error = record(kind, struct.pack("<IIB", 2, 0, 7) + bytes(10 * (kind == 11)))
    sheet = record(148, struct.pack("<4I", 0, 1, 0, 2)) + record(145)
    for row, last in enumerate([number(2, 1.5), error]):
        sheet += record(0, struct.pack("<I", row) + bytes(13)) + number(0, 1990 + row) + number(1, 2.5) + last
    parts = {
        "xl/workbook.bin": record(156, bytes(8) + wide("rId1") + wide("Data")) + record(144) + record(157),
        "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin" '
        'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>',
        "xl/worksheets/sheet1.bin": sheet + record(146),
        "_rels/.rels": '<Relationships><Relationship Id="rId1" Target="xl/workbook.bin" Type="http://schemas.'
        'openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>',
    }
    frame = read_table(zipped(tmp_path / "book.xlsb", parts))
    assert "row 2: '#DIV/0!'" in frame.attrs["faults"]["column 3"]


def test_errors_in_ods(tmp_path):
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    error = (
        '<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
    )
    rows = "".join(
        f"<table:table-row>{number(year)}{number(2.5)}{last}</table:table-row>"
        for year, last in [(1990, number(1.5)), (1991, error)]
    )
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f'<office:document-content xmlns:office="{urn}:office:1.0" xmlns:table="{urn}:table:1.0" '
        f'xmlns:text="{urn}:text:1.0" xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:'
        f'calcext:1.0"><table:table table:name="Data">{rows}</table:table></office:document-content>',
    }
    frame = read_table(zipped(tmp_path / "book.ods", parts))
    assert "row 2: '#DIV/0!'" in frame.attrs["faults"]["column 3"]
