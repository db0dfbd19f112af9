"""Real exports from FRED, the BIS, Eurostat, the ECB, the World Bank and the OECD, as published."""

import numpy as np
import pytest

from support import reference
from zoo.data import load_source, read_table

IRELAND = {"geo": "IE", "purchase": "TOTAL", "unit": "I15_Q"}
BIS = "raw/WS_CREDIT_GAP_csv_col.csv"
YIELDS = ("2004-09-06", 3.457222), ("2025-04-16", 2.054117), 5270
PRICES = ("2005Q1", 125.92), ("2023Q4", 173.88), 76
GROWTH = ("1961", 2.3), ("2015", 2.42597052646), 55

READINGS = [
    ("layouts/fred_download.csv", "UNRATE", ("1987-01", 6.6), ("2022-09", 3.5), 429),
    ("layouts/fred_graph_preamble.csv", "GS10_GS1", ("1953-04", 0.47), ("2019-05", 0.06), 794),
    ("raw/fred_qd.csv", "GDPC1", ("1959Q1", 3352.129), ("2025Q2", 23770.976), 266),
    ("raw/fred_qd.csv", "DRIWCIL", ("1982Q2", 5.1), ("2025Q2", 0), 173),
    ("raw/cay_2017Q3.csv", "c (pce)", ("1952Q1", 9.093943022), ("2017Q3", 10.50568767), 263),
    ("layouts/ebp_sas_dates.csv", "ebp", ("1973-01", 0.0066), ("2019-04", -0.1729), 556),
    (BIS, "Q:US:P:A:C", ("1957Q4", 0.7754), ("2025Q4", -11.5378), 273),
    ("layouts/eurostat_linear.csv", "TOTAL:I15_Q:IE", *PRICES),
    ("layouts/eurostat_linear.csv", {"where": IRELAND, "columns": "OBS_VALUE"}, *PRICES),
    ("layouts/eurostat_linear.csv", {"where": IRELAND, "columns": "IE"}, *PRICES),
    ("layouts/ecb_portal.csv", {"columns": 3}, *YIELDS),
    ("layouts/ecb_portal.csv", {"columns": "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_5Y"}, *YIELDS),
    ("layouts/worldbank_wide.csv", "United States", *GROWTH),
    ("layouts/worldbank_wide.csv", {"columns": "USA"}, *GROWTH),
    ("layouts/worldbank_wide.csv", {"where": {"Country Code": "USA"}}, *GROWTH),
    ("layouts/eurostat_browser.xlsx", "Germany", ("1970", 9.34362), ("1998", 3.51907), 29),
    ("layouts/oecd_explorer.xlsx", "United States", ("1970", 55.9093754197), ("2025", 154.439153302), 56),
]


@pytest.mark.smoke
@pytest.mark.parametrize(("file", "pick", "first", "last", "count"), READINGS)
def test_published_file_gives_its_right_reading(file, pick, first, last, count):
    if isinstance(pick, str):  # With no setting at all.
        series = read_table(reference(file))[pick].dropna()
    else:
        series = read_table(reference(file), **pick).squeeze(axis=1).dropna()
    assert [str(date) for date in series.index[[0, -1]]] == [first[0], last[0]]
    assert series.iloc[[0, -1]].tolist() == pytest.approx([first[1], last[1]], rel=1e-11)
    assert len(series) == count


def test_fred_qd_codes_are_read_and_applied():
    levels = read_table(reference("raw/fred_qd.csv"))
    assert (levels.attrs["transform_codes"]["GDPC1"], levels.attrs["transform_codes"]["DRIWCIL"]) == (5, 1)
    stationary = load_source({"file": reference("raw/fred_qd.csv"), "apply_codes": True})
    np.testing.assert_allclose(stationary["GDPC1"], np.log(levels["GDPC1"]).diff())
    np.testing.assert_array_equal(stationary["DRIWCIL"], levels["DRIWCIL"])


def test_old_workbook_with_a_row_of_codes_under_its_names():
    frame = read_table(reference("raw/barro_ursua_macrodataset_1110.xls"), columns={"us": "YPCINXUS"})
    assert (str(frame.index[0]), frame["us"].iloc[0]) == ("1790", 2.905127129575339)


def test_workbook_whose_first_sheet_only_describes_the_data():
    frame = read_table(reference("raw/css_data_selection.xlsx"))
    assert (str(frame.index[0]), frame["net_worth"].iloc[0]) == ("1960Q1", 2024.176)
    assert "row 236: '#REF!'" in frame.attrs["faults"]["pop"]


def test_haver_sheet_with_rows_of_start_and_end_dates():
    frame = read_table(reference("raw/css_data_selection.xlsx"), sheet="Raw")
    assert (str(frame.index[-2]), frame["PA15CDA5@FFUNDS"].iloc[-2]) == ("2018Q3", 109038.604)


def test_matlab_text_with_neither_names_nor_dates():
    frame = read_table(reference("raw/rapach_tan_Data.txt"), first_date="1973Q1", names=list("abcde"))
    assert (str(frame.index[-1]), frame["a"].iloc[0], frame["e"].iloc[-1]) == (
        "2018Q4",
        -6.4808642,
        0.41814439,
    )
