"""The volatility path."""

from zoo.contract import Fitted
from zoo.contract.content import Chart
from zoo.families.level_variance.reporting import path_chart
from zoo.report.recessions import Recessions


def volatility_chart(fit: Fitted, recessions: Recessions) -> Chart:
    name, level = fit.problem.context.columns[0], float(fit.posterior["sigma"].mean())
    unit = f"standard deviation of {name}"
    return path_chart("volatility", f"Volatility of {name}", fit.bands("volatility"), level, recessions, unit)
