"""The real data behind the examples: statsmodels' `macrodata`, which needs no download."""

import pandas as pd

CREDIT = "statsmodels' macrodata (public domain; from FRED and the US Bureau of Labor Statistics)"


def us_macro() -> pd.DataFrame:
    """US quarterly series, 1959Q1 to 2009Q3, under statsmodels' names.

    Returns:
        A frame of 203 quarters by 12 series, such as `realgdp`, `cpi` and `unemp`, with a `PeriodIndex`.

    Example:
        >>> from zoo.data.us_macro import us_macro
        >>> us_macro().shape
        (203, 12)
    """
    from statsmodels.datasets import macrodata

    frame = macrodata.load_pandas().data
    year, quarter = (frame.pop(name).astype(int) for name in ("year", "quarter"))
    return frame.set_axis(pd.PeriodIndex.from_fields(year=year, quarter=quarter, freq="Q").rename("date"))
