"""The options of one density, and of the prior."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from zoo.errors import InputError, listed
from zoo.kernels.logspline import Side
from zoo.options import Options

Probability = Annotated[float, Field(gt=0, lt=1)]

KNOT_LEVELS = {
    4: (0.25, 0.5, 0.75),
    6: (0.1, 0.25, 0.5, 0.75, 0.9),
    8: (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95),
    10: (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95),
    11: (0.005, 0.01, 0.05, 0.15, 0.2, 0.3, 0.75, 0.9, 0.95, 0.99),
}
"""The paper's knots, as levels of the pooled distribution, by number of basis functions."""

SEARCHED_SIZES = (4, 6, 8, 10)


class Density(Options):
    """How one micro variable becomes a density. `support` and `knots` are on the transformed scale."""

    size: Literal[4, 6, 8, 10, 11] | None = None
    """K, the number of basis functions, with the paper's knots. Left out: chosen from 4, 6, 8 and 10."""
    knot_levels: list[Probability] | None = Field(None, min_length=1)
    """Your own knots, as levels of the distribution pooled over all periods."""
    knots: list[float] | None = Field(None, min_length=1)
    """Your own knots, as values; sufficient statistics need theirs. Of 5, 7 or 9 knots of the right-hand
    basis, `size` picks a subset as the paper's sets nest."""
    basis: Side = "right"
    """right: cubic, linear above the last knot. left: linear in both tails, for values of either sign."""
    support: tuple[float, float] | None = None
    """The interval that holds the density. Left out: a little wider than the records."""
    transform: Literal["asinh", "none"] = "asinh"
    """The density is fitted to asinh(theta z) / theta, or to z itself. Statistics are those of z."""
    theta: PositiveFloat = 1.0
    """The scale of the asinh transform."""
    transformed: bool = False
    """The column already holds the transformed values."""
    divide_by: PositiveFloat | str | None = None
    """A number, or a column of the records or of the aggregates (such as GDP per head), that scales z."""
    weights: str | None = None
    """The column of survey weights."""
    top_code: float | str | None = None
    """The value at which records are cut off: a number, a column or "none". Left out: a period's largest
    value, if several records share it."""
    point_mass: bool | None = None
    """Records at exactly zero form a point mass. Left out: if some period has several."""
    zero_share: str | None = None
    """The aggregate that holds the point mass, in percent. Left out: the records' own share of zeros."""
    seasonal: bool | None = None
    """Remove seasonal means from the coefficients. Left out: decided for each by the Schwarz criterion."""
    reference: float = 1.0
    """The level of z below which the population share is reported."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.knots and self.knot_levels:
            raise ValueError("give knots or knot_levels, not both.")
        if self.size and self.knot_levels:
            raise ValueError(
                "size brings the paper's knot levels, so leave it out when you give knot_levels."
            )
        for name, values in [
            ("knots", self.knots),
            ("knot_levels", self.knot_levels),
            ("support", self.support),
        ]:
            if values and list(values) != sorted(set(values)):
                raise ValueError(f"{name} must rise strictly, with no ties, but is {list(values)}.")
        if self.transformed and self.divide_by is not None:
            raise ValueError("divide_by scales the values before the transform, so it excludes transformed.")
        if self.zero_share and self.point_mass is False:
            raise ValueError("zero_share names the point mass, so point_mass cannot be false.")
        return self

    def knot_subsets(self, name: str) -> list[list[int]]:
        """The positions in `knots` of each candidate's knots. The paper's right-hand bases are nested."""
        full = len(self.knots or ()) + 1
        sets = {full: list(range(full - 1))}
        if self.basis == "right" and full in SEARCHED_SIZES:
            smaller = [size for size in SEARCHED_SIZES if size <= full]
            sets = {size: [KNOT_LEVELS[full].index(level) for level in KNOT_LEVELS[size]] for size in smaller}
        if self.size is not None and self.size not in sets:
            raise InputError(
                f"The {full - 1} knots of {name!r} allow a size of {listed(sets)}, not {self.size}."
            )
        return [sets[self.size]] if self.size else list(sets.values())

    @property
    def asinh_scale(self) -> float | None:
        return self.theta if self.transform == "asinh" else None


class BlockPrecisions(Options):
    """The block prior's precisions relative to lambda1. Any left out is chosen by the marginal data density."""

    y_a1: PositiveFloat | None = None
    """The first density's lags in the aggregates' equations."""
    y_a2: PositiveFloat | None = None
    """The second density's lags in the aggregates' equations."""
    a1_y: PositiveFloat | None = None
    """The aggregates' lags in the first density's equations."""
    a2_y: PositiveFloat | None = None
    """The aggregates' lags in the second density's equations."""
    a1_a2: PositiveFloat | None = None
    """The second density's lags in the first density's equations."""
    a2_a1: PositiveFloat | None = None
    """The first density's lags in the second density's equations."""


BLOCK_PAIRS = {
    "y_a1": (0, 1),
    "y_a2": (0, 2),
    "a1_y": (1, 0),
    "a2_y": (2, 0),
    "a1_a2": (1, 2),
    "a2_a1": (2, 1),
}
"""The equation's block and the regressor's block of each relative precision."""
