"""A quick stand-in for the plain axes of a figure that is only saved.

Matplotlib makes five artists for each tick, and finds and measures them again in each pass of the layout and in
each format. That is half the time of a figure with many panels.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, Tick
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox, IdentityTransform

_ASCENT = 0.76  # of the font's size


class _Look(NamedTuple):
    """Of a tick. Lengths are in points."""

    marks: tuple[bool, bool]
    labels: tuple[bool, bool]
    """Whether each side has them: left or bottom, then right or top."""
    length: float
    pad: float
    width: float
    colour: Any
    label_colour: Any
    font: FontProperties
    is_plain: bool

    @classmethod
    def of(cls, tick: Tick) -> "_Look":
        line, label = tick.tick1line, tick.label1
        is_turned = label.get_rotation() or label.get_usetex() or label.get_parse_math()
        return cls(
            (line.get_visible(), tick.tick2line.get_visible()),
            (label.get_visible(), tick.label2.get_visible()),
            line.get_markersize(),
            tick.get_pad(),  # type: ignore[arg-type, func-returns-value]
            line.get_markeredgewidth(),
            to_rgba(line.get_markeredgecolor()),
            to_rgba(label.get_color()),
            label.get_fontproperties(),
            tick.get_tickdir() == "out" and not (tick.gridline.get_visible() or is_turned),
        )


@lru_cache(maxsize=4096)
def _width(text: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


class Scale(Artist):
    """An axis's ticks and label. It works in points, and (along, across) the axis."""

    def __init__(self, axis: Axis, look: _Look) -> None:
        super().__init__()
        self.axis, self.look, self.is_upright = axis, look, axis is axis.axes.yaxis
        self.side = int(axis.get_label_position() in ("right", "top"))
        self.column = [self]
        """Those whose labels line up with this one's."""
        self._room = -1
        self.set(clip_on=False, zorder=axis.get_zorder())

    def read_ticks(self) -> bool:
        """Anew, if the layout has changed their room. False if they are not plain: then any earlier ones stay."""
        axis, look = self.axis, self.look
        if self._room == (room := axis.get_tick_space()):
            return True
        formatter, values = axis.get_major_formatter(), np.asarray(axis.get_majorticklocs(), float)
        texts = formatter.format_ticks(list(values))
        if formatter.get_offset() or "\n" in "".join(texts):
            return False
        first, last = axis.get_view_interval()
        shares = (values - first) / (last - first)
        shown = np.flatnonzero(np.abs(shares - 0.5) < 0.5 + 1e-10)
        self._room, self.shares, self.texts = room, shares[shown], [texts[at] for at in shown]
        widths = np.array([_width(text, look.font) if any(look.labels) else 0.0 for text in self.texts])
        heights = np.full(len(shown), look.font.get_size_in_points())
        self.lengths: np.ndarray = heights if self.is_upright else widths
        self.depths: np.ndarray = widths if self.is_upright else heights
        reaches = np.where(
            look.labels,
            look.length + look.pad + self.depths.max(initial=0),
            look.length * np.array(look.marks),
        )
        self.reaches = reaches * bool(self.texts)
        return True

    def _turned(self, pairs: Any) -> np.ndarray:
        """(along, across) to (x, y), or back."""
        return np.array(pairs)[..., :: -1 if self.is_upright else 1]

    def _frame(self, renderer: RendererBase) -> tuple[np.ndarray, np.ndarray, float]:
        """The ticks' places and the panel's two edges, in pixels; and the pixels to a point. Places the label."""
        ends, edges = self._turned(self.axis.axes.bbox.get_points()).T
        point = float(renderer.points_to_pixels(1.0))  # type: ignore[arg-type]
        for scale in self.column:
            scale.read_ticks()
        reach = max(scale.reaches[self.side] for scale in self.column) + self.axis.labelpad
        across = edges[self.side] + (2 * self.side - 1) * reach * point
        (self.axis.label.set_x if self.is_upright else self.axis.label.set_y)(across)
        return ends[0] + self.shares * (ends[1] - ends[0]), edges, point

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        places, edges, point = self._frame(renderer)
        middle = self._turned(self.axis.axes.bbox.get_points())[:, 0].mean()
        halves = self.lengths * point / 2 * any(self.look.labels)
        along = np.r_[middle, places - halves, places + halves]
        across = edges + np.array([-1, 1]) * self.reaches * point
        if self.axis.get_label_text():  # only its depth counts, since no margin would mend a long one
            across = np.r_[
                across, self._turned(self.axis.label.get_window_extent(renderer).get_points())[:, 1]
            ]
        return Bbox(self._turned([[along.min(), across.min()], [along.max(), across.max()]]))

    def draw(self, renderer: RendererBase) -> None:
        (places, edges, point), look = self._frame(renderer), self.look
        renderer.open_group("matplotlib.axis")
        pen = renderer.new_gc()
        pen.set_linewidth(look.width)
        for edge, outward, has_marks, has_labels in zip(edges, (-1, 1), look.marks, look.labels, strict=True):
            if has_marks and len(places):
                ends = [(at, edge + outward * out * point) for at in places for out in (0, look.length)]
                pen.set_foreground(look.colour)
                marks = Path(self._turned(ends), [Path.MOVETO, Path.LINETO] * len(places))
                renderer.draw_path(pen, marks, IdentityTransform())
            if has_labels:
                across = edge + (outward * (look.length + look.pad) - (outward < 0) * self.depths) * point
                corners = self._turned(np.c_[places - self.lengths * point / 2, across])
                # Digits have no descent, so beside a tick they are centred without it.
                rise = (1 - _ASCENT) * look.font.get_size_in_points() * point / (1 + self.is_upright)
                pen.set_foreground(look.label_colour)
                for text, (x, y) in zip(self.texts, corners + np.array([0, rise]), strict=True):
                    y = renderer.get_canvas_width_height()[1] - y if renderer.flipy() else y
                    if text:
                        renderer.draw_text(pen, x, y, text, look.font, 0)
        pen.restore()
        self.axis.label.draw(renderer)
        renderer.close_group("matplotlib.axis")


def _scale_for(axis: Axis) -> Scale | None:
    """None if the axis has anything but plain major ticks."""
    look, *others = map(_Look.of, axis.majorTicks)
    is_plain = look.is_plain and all(one == look for one in others) and axis.get_scale() == "linear"
    scale = Scale(axis, look)
    return scale if is_plain and not len(axis.get_minor_locator()()) and scale.read_ticks() else None


def simplify_axes(figure: Figure) -> None:
    """Give each plain axis a stand-in. A column's labels line up."""
    columns: dict[tuple[float, int], list[Scale]] = {}
    for axes in figure.axes:
        if type(axes) is not Axes or not axes.axison:
            continue
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_visible() and (scale := _scale_for(axis)):
                axes.add_artist(scale)
                axis.set_visible(False)
                if scale.is_upright and axis.get_label_text():
                    scale.column = columns.setdefault((axes.get_position().x0, scale.side), [])
                    scale.column.append(scale)
