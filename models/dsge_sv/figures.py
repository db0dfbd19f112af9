"""The paper's Figures 2 and 3, as groups of responses, and its Figure 4."""

from zoo.level_variance.reporting import path_chart
from zoo.report.content import Chart
from zoo.report.recessions import Recessions
from zoo.runs.fit import Fit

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


def premium_chart(fit: Fit, recessions: Recessions) -> Chart:
    level = 4 * float(fit.posterior["equity_premium"].mean())
    title = "Log equity risk premium"
    return path_chart(
        "equity_premium", title, fit.bands("equity_premium_path"), level, recessions, "percent a year"
    )
