"""The volatility path."""

from zoo.level_variance.reporting import path_chart
from zoo.report.content import Chart
from zoo.report.recessions import Recessions
from zoo.runs.fit import Fit


def volatility_chart(fit: Fit, recessions: Recessions) -> Chart:
    title, level = f"Volatility of {fit.problem.context.columns[0]}", float(fit.posterior["sigma"].mean())
    return path_chart("volatility", title, fit.bands("volatility"), level, recessions)
