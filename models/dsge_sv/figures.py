"""The paper's Figures 2 and 3, as groups of responses, and its Figure 4."""

from zoo.contract import Fitted
from zoo.contract.content import Chart
from zoo.families.level_variance.reporting import path_chart
from zoo.report.recessions import Recessions

RESPONSE_GROUPS = {
    "asset_responses": (
        "Responses of consumption growth, returns and the discount factor",
        ("CGR", "return_on_wealth", "sdf", "return_on_equity", "return_on_human_wealth"),
    ),
    "macro_responses": (
        "Responses of output, consumption, investment, dividends and compensation, relative to technology",
        ("y", "c", "i", "d", "w"),
    ),
}

LABELS = {
    "e_v": "time preference",
    "e_nu": "investment",
    "e_z": "technology",
    "y": "output",
    "c": "consumption",
    "i": "investment",
    "k": "capital",
    "w": "compensation",
    "d": "dividends",
    "j": "total wealth",
    "h": "human wealth",
    "q": "Tobin's q",
    "rf": "safe rate",
    "rw": "wealth return over growth",
    "r": "equity return over growth",
    "rh": "human return over growth",
    "v": "time preference",
    "nu": "investment efficiency",
    "z": "technology growth",
    "EXR": "excess return",
    "RFR": "observed safe rate",
    "CGR": "consumption growth",
    "IGR": "investment growth",
    "WGR": "compensation growth",
    "sdf": "discount factor",
    "return_on_wealth": "return on wealth",
    "return_on_equity": "return on equity",
    "return_on_human_wealth": "return on human wealth",
}
"""Words for the figures. The CSV files keep the names of economy.toml."""


def premium_chart(fit: Fitted, recessions: Recessions) -> Chart:
    level = 4 * float(fit.posterior["equity_premium"].mean())
    bands = fit.bands("equity_premium_path")
    return path_chart("equity_premium", "Log equity risk premium", bands, level, recessions, "percent a year")
