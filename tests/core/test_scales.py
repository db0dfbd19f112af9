"""Saved figures have stand-ins for their axes, which must show what matplotlib's own would."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg

from zoo.base.scales import Scale, simplify_axes
from zoo.families.linear import figures
from zoo.report import plots

pytestmark = pytest.mark.smoke


class Listening(RendererAgg):
    def __init__(self):
        super().__init__(576, 403, 72)
        self.texts = []

    def draw_text(self, pen, x, y, text, *rest, **named):
        self.texts.append((text, x, y))


def texts_of(change, simplified):
    """Each text and its place in points, and how many axes have stand-ins."""
    with plots.style():
        figure, axes = plots.panels(4, columns=2, sharex=True)
        figure.set_dpi(72)
        for panel, unit in zip(axes, (1, -0.002, 300, 7), strict=True):
            panel.plot([1, 5, 9], unit * np.array([1, 4, 2]))
        change(axes)
        if simplified:
            simplify_axes(figure)
        figure.draw(renderer := Listening())
    return sorted(renderer.texts), len(figure.findobj(Scale))


@pytest.mark.parametrize(
    ("change", "stand_ins"),
    [
        (lambda axes: axes[2].set(xlabel="year", ylabel="$ a head"), 8),
        (lambda axes: axes[0].invert_yaxis(), 8),
        (lambda axes: axes[1].twinx().set(ylim=(20, 70), ylabel="right"), 9),
        (lambda axes: axes[3].set_yticks([10, 20, 99], ["low", "high", "beyond"]), 8),
        (lambda axes: axes[0].set_yticks([]), 8),
        (lambda axes: axes[0].plot([1, 2], [0, 3e9]), 7),
        (lambda axes: axes[0].grid(), 6),
        (lambda axes: axes[2].tick_params(axis="x", rotation=45), 7),
        (lambda axes: axes[2].get_yticklabels()[2].set_color("red"), 7),
        (lambda axes: axes[3].set_yscale("symlog"), 7),
    ],
)
def test_every_text_stands_where_matplotlib_puts_it(change, stand_ins):
    (ours, count), (theirs, _) = texts_of(change, True), texts_of(change, False)
    assert count == stand_ins
    assert [text for text, *_ in ours] == [text for text, *_ in theirs]
    for text, x, y in ours:
        # Half the height of a digit: hinting alone moves a label by a point or two.
        assert min(max(abs(x - at[0]), abs(y - at[1])) for other, *at in theirs if other == text) < 3, text


def test_a_history_stacks_each_part_on_its_own_side_of_zero():
    dates = pd.period_range("2000Q1", periods=3, freq="Q")
    parts = {"a": [1, -1, 2], "b": [2, -3, -1], "start": [0, 0, 0], "mean": [0, 0, 0]}
    index = pd.MultiIndex.from_product([["y"], parts, dates], names=["series", "source", "date"])
    bands = pd.DataFrame({"mean": np.ravel(list(parts.values())).astype(float)}, index)
    (axes,) = figures.history(bands, {}, [], "start", "mean").axes
    shapes, places = (
        axes.collections[0].get_paths(),
        axes.lines[0].get_xdata(orig=False) + np.array([1, 1, -1]),
    )

    def covering(date, height):
        return [at % 2 for at, shape in enumerate(shapes) if shape.contains_point((places[date], height))]

    assert [covering(0, height) for height in (-0.5, 0.5, 2.5, 3.5)] == [[], [0], [1], []]
    assert [covering(1, height) for height in (0.5, -0.5, -3.5, -4.5)] == [[], [0], [1], []]
    assert [covering(2, height) for height in (1.5, -0.5, -1.5)] == [[0], [1], []]
    assert axes.get_ylim()[0] < -4 < 3 < axes.get_ylim()[1]
