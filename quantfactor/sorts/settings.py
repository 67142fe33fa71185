"""The settings of a portfolio sort, and the `Recipe` that they give once the characteristics are known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, get_args

from annotated_types import Interval

from quantfactor.errors import InputError, check_choice, counted
from quantfactor.panel.panel import choose_characteristics
from quantfactor.panel.rows.sections import Exchange
from quantfactor.settings import Count, Settings, Whole, draws, read_by
from quantfactor.study.references import Output

Rule = Literal["inference", "factor", "plug_in"]
Transform = Literal["none", "rank", "zscore", "log_zscore"]
Cut = Literal["order", "interpolated", "distinct"]
Variance = Literal["spread_series", "fama_macbeth", "plug_in", "newey_west"]

MOST_PORTFOLIOS = 2_500
_MOST_JOINT = 4

Portfolios = Annotated[int, Interval(ge=1, le=MOST_PORTFOLIOS)]
Points = tuple[float | tuple[float, ...], ...]
Cap = Annotated[float, Interval(gt=0, le=1), "It is a share, such as 0.8 for the 80th percentile."]
Cost = Annotated[float, Interval(ge=0, lt=1), "It is a share of each trade, such as 0.001 for 10 basis points."]
Resamples = Annotated[bool | Annotated[int, Interval(ge=0, le=20_000)], draws(1000)]


@dataclass(frozen=True)
class SortSettings(Settings):
    """The fields of `PortfolioSort`, which describes them. They are separate so that its steps can import them."""

    by: str | tuple[str | Output, ...] | None = None
    n_portfolios: Portfolios | Rule | tuple[Portfolios, ...] = 10
    weighting: Literal["equal", "value"] = "equal"
    _: KW_ONLY
    at: Points | None = None
    transform: Transform | tuple[Transform, ...] = "none"
    combine: Literal["independent", "dependent", "additive", "each"] = "independent"
    controls: str | tuple[str | Output, ...] | None = ()
    control_degree: Annotated[int, Interval(ge=1, le=5)] = 1
    breakpoints: Cut | tuple[Cut, ...] = "order"
    ties: Literal["lower", "upper"] = "lower"
    percentiles: Points | None = None
    breakpoints_from: str | None = None
    weight_cap: Cap | None = None
    reference_size: Count | None = None
    max_portfolios: Annotated[int, Interval(ge=2, le=MOST_PORTFOLIOS)] = 400
    rebalance: Literal["period", "annual"] = "period"
    rebalance_month: Annotated[int, Interval(ge=1, le=12)] = 6
    holding: Annotated[int, Interval(ge=1, le=1_000)] = 1
    turnover: bool | None = False
    cost: Cost = 0.0
    variance: Variance = read_by("window", period=lambda variance: variance == "plug_in", default="spread_series")
    lags: Whole | None = read_by("window", default=None)
    bootstrap: Resamples = read_by("window", default=1000)
    block_length: Count | None = read_by("window", default=None)
    seed: Whole = read_by("window", default=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at is not None and len(self.at) != 2:
            raise InputError("at takes a low point and a high one, such as at = [-1.65, 1.65].")
        self._check_clashes()

    @property
    def rule(self) -> Rule | None:
        return self.n_portfolios if isinstance(self.n_portfolios, str) else None

    @property
    def count_varies(self) -> bool:
        return self.rule is not None or self.reference_size is not None

    @property
    def tracks_positions(self) -> bool:
        """Whether positions are followed from one period to the next."""
        return self.turnover or self.cost > 0 or self.holding > 1 or self.rebalance == "annual"

    @property
    def control_names(self) -> list[str]:
        return [*map(str, listed(self.controls or ()))]

    @property
    def control_terms(self) -> list[str]:
        powers = range(1, self.control_degree + 1)
        return [name if power == 1 else f"{name}^{power}" for name in self.control_names for power in powers]

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics that the sort reads."""
        names = [axis.name for recipe in self.recipes(available) for axis in recipe.axes]
        if self.controls:
            names += choose_characteristics(self.control_names, available)
        if self.breakpoints_from is not None:
            check_choice("breakpoints_from", self.breakpoints_from, [*get_args(Exchange), *available])
            if self.breakpoints_from in available:
                names.append(self.breakpoints_from)
        return tuple(dict.fromkeys(names))

    def recipes(self, available: Sequence[str]) -> list[Recipe]:
        """The sorts to make: one, or with `combine = "each"` one for each characteristic."""
        if self.by is None:
            others = [name for name in available if name not in (*self.control_names, self.breakpoints_from)]
            names = choose_characteristics(None, others)
            if len(names) > 1 and self.combine != "each":
                raise InputError(f'Say which characteristic to sort on, such as by = ["{names[0]}"].')
        else:
            names = choose_characteristics([*map(str, listed(self.by))], available)
        axes = self._axes(names)
        if self.combine == "each":
            return [Recipe(self, (axis,), f"{axis.name}:") for axis in axes]
        if self.combine != "additive" and len(axes) > _MOST_JOINT:
            raise InputError(
                f"A joint sort takes at most {_MOST_JOINT} characteristics, not {len(axes)}. "
                'To sort on each in turn, set combine = "each".'
            )
        counts = [axis.count for axis in axes]
        if not self.rule and (sum(counts) if self.combine == "additive" else math.prod(counts)) > MOST_PORTFOLIOS:
            raise InputError(f"A sort has at most {MOST_PORTFOLIOS:,} portfolios in all. Lower n_portfolios.")
        return [Recipe(self, axes)]

    def _axes(self, names: Sequence[str]) -> tuple[Axis, ...]:
        d, given = len(names), () if self.percentiles is None else listed(self.percentiles)
        is_nested = any(isinstance(each, tuple) for each in given)
        shares = [listed(each) for each in one_each("percentiles", given if is_nested else (given,), d)]
        counts = one_each("n_portfolios", 2 if isinstance(self.n_portfolios, str) else self.n_portfolios, d)
        points = zip(*(one_each("at", each, d) for each in self.at), strict=True) if self.at else [None] * d
        cuts, transforms = one_each("breakpoints", self.breakpoints, d), one_each("transform", self.transform, d)
        sizes = [len(own) + 1 if own else count for own, count in zip(shares, counts, strict=True)]
        sizes = [1 if cut == "distinct" else size for cut, size in zip(cuts, sizes, strict=True)]
        axes = tuple(Axis(*each) for each in zip(names, transforms, cuts, sizes, shares, points, strict=True))
        for axis in axes:
            axis.check()
        return axes

    def _check_clashes(self) -> None:
        varying = f'n_portfolios = "{self.rule}"' if self.rule else "reference_size"
        tracking, additive = "turnover, cost, holding or annual rebalancing", self.combine == "additive"
        clashes = [
            (self.rule and self.reference_size, varying, "reference_size"),
            (self.count_varies and self.percentiles, varying, "percentiles"),
            (self.count_varies and "distinct" in listed(self.breakpoints), varying, 'breakpoints = "distinct"'),
            (self.rule and (additive or self.combine == "dependent"), varying, f'combine = "{self.combine}"'),
            (self.tracks_positions and self.rule, varying, tracking),
            (self.tracks_positions and self.controls, "controls", tracking),
            (self.tracks_positions and additive, 'combine = "additive"', tracking),
            (self.variance == "plug_in" and additive, 'variance = "plug_in"', 'combine = "additive"'),
            (self.variance == "plug_in" and self.holding > 1, 'variance = "plug_in"', "holding"),
        ]
        for clash, one, other in clashes:
            if clash:
                raise InputError(f"{one} cannot be used with {other}. Remove one, or make two sorts.")
        needs = [
            (self.weight_cap is not None and self.weighting != "value", "weight_cap", 'weighting = "value"'),
            (self.rebalance_month != 6 and self.rebalance != "annual", "rebalance_month", 'rebalance = "annual"'),
            (self.control_degree != 1 and not self.controls, "control_degree", "controls"),
            (self.max_portfolios != 400 and not self.count_varies, "max_portfolios", "a rule or reference_size"),
        ]
        for unmet, one, other in needs:
            if unmet:
                raise _idle(one, other)
        check_lags(self.lags, self.variance)


@dataclass(frozen=True)
class Axis:
    """How one characteristic is sorted.

    `cut` is the kind of breakpoints, and `count` the number of portfolios: a placeholder under a rule or a cut by
    distinct value. `points` are the low and high evaluation points, if `at` gives them.
    """

    name: str
    transform: Transform
    cut: Cut
    count: int
    percentiles: tuple[float, ...] = ()
    points: tuple[float, ...] | None = None

    def check(self) -> None:
        if not all(low < high for low, high in pairwise((0, *self.percentiles, 1))):
            raise InputError(f"percentiles must rise between 0 and 1, such as [0.3, 0.7], not {[*self.percentiles]}.")
        if self.percentiles and self.cut == "distinct":
            raise InputError(f"{self.name} is cut by distinct value, so it takes no percentiles. Give it [].")
        if self.transform != "none" and self.cut == "distinct":
            raise InputError(f'{self.name} is cut by distinct value, so it takes no transform. Give it "none".')
        if self.points and not -math.inf < self.points[0] < self.points[1] < math.inf:
            raise InputError(f"at must give {self.name} a low point and then a higher one, not {[*self.points]}.")
        if self.points and self.transform == "rank" and max(map(abs, self.points)) > 0.5:
            raise InputError(f"Ranks run from -0.5 to 0.5, and at gives {[*self.points]}. Use such as [-0.45, 0.45].")


@dataclass(frozen=True)
class Recipe:
    """One sort, with an axis for each characteristic. Among several sorts, `prefix` begins its portfolios' labels."""

    settings: SortSettings
    axes: tuple[Axis, ...]
    prefix: str = ""

    def __hash__(self) -> int:
        """Hash only the prefix: every period looks up its layout by the recipe, and the settings are slow to hash."""
        return hash(self.prefix)

    @property
    def is_additive(self) -> bool:
        return self.settings.combine == "additive" and len(self.axes) > 1

    @property
    def has_points(self) -> bool:
        """Whether the legs are the portfolios at two evaluation points, rather than the first and the last."""
        return self.settings.at is not None or self.settings.count_varies

    @property
    def growth(self) -> float:
        """The number of portfolios grows as this power of a period's size: equation 11, or Remark 10."""
        d = 1 if self.is_additive else len(self.axes)
        return 1 / (d + 2) if self.settings.rule == "factor" else 1 / (d + 1)

    def most(self, n_entities: int) -> int:
        """The most portfolios for each characteristic that a varying count may reach."""
        return min(self.settings.max_portfolios, self.room(n_entities))

    def room(self, n_entities: int) -> int:
        """The most portfolios for each characteristic, whatever `max_portfolios` is."""
        d, in_all = len(self.axes), min(n_entities, MOST_PORTFOLIOS)
        return in_all // d if self.is_additive else int(in_all ** (1 / d) + 1e-9)

    def conventional(self) -> list[Recipe]:
        """The plain decile sorts reported beside a sort that has points or controls, or is additive (Remark 1)."""
        own = self.settings
        if not (self.has_points or own.controls or self.is_additive):
            return []
        plain = SortSettings(weighting=own.weighting, weight_cap=own.weight_cap, breakpoints_from=own.breakpoints_from)
        is_named = bool(self.prefix) or len(self.axes) > 1
        return [
            Recipe(plain, (Axis(axis.name, "none", "order", 10),), f"{axis.name}:" if is_named else "")
            for axis in self.axes
            if axis.cut != "distinct"
        ]


def listed(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def one_each(name: str, value: Any, n_characteristics: int) -> tuple[Any, ...]:
    """A setting's value for each characteristic."""
    values = listed(value)
    if len(values) not in (1, n_characteristics):
        wanted = counted(n_characteristics, "characteristic")
        raise InputError(f"{name} has {len(values)} values for {wanted}. Give one for all, or one for each.")
    return values * (n_characteristics // len(values))


def check_lags(lags: int | None, variance: str) -> None:
    if lags is not None and variance != "newey_west":
        raise _idle("lags", 'variance = "newey_west"')


def _idle(setting: str, need: str) -> InputError:
    return InputError(f"{setting} does nothing without {need}. Add that, or remove it.")
