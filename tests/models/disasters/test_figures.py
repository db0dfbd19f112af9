import numpy as np
import pandas as pd

from zoo.models.disasters.figures import country_panels


def calm_country():
    years = pd.period_range("1950", "2000", freq="Y")
    level = np.linspace(4, 5, len(years))
    columns = {"log_consumption": level, "potential": level, "probability": 0.001}
    columns |= {"gap": 0.0, "gap_q05": -0.02, "gap_q95": 0.02}
    for name in ("short_run_shock", "long_run_shock"):
        columns |= {name: -1e-5 * level, f"{name}_given_disaster": np.nan}
    return pd.DataFrame(columns, index=years)


def test_a_calm_countrys_panels_magnify_no_noise_and_say_why_they_are_empty():
    figure = country_panels(calm_country())
    figure.draw_without_rendering()
    assert {panel.yaxis.get_offset_text().get_text() for panel in figure.axes} == {""}
    assert [text.get_text() for panel in figure.axes for text in panel.texts] == 2 * [
        "no year is likely enough"
    ]
