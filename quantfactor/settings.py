"""Settings are frozen dataclasses. A field's type says which values it takes, and `read_by` says which work reads it.

The same types check a Python caller and a project file. In an `Annotated` type, an `Interval` bounds a number, and a
string is advice that ends the message when a value is refused.
"""

import inspect
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from datetime import date
from functools import cache, partial
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from annotated_types import Interval
from pydantic import AfterValidator, BaseModel, TypeAdapter, ValidationError

from quantfactor.errors import InputError, check_quantiles, suggest

_KINDS: dict[object, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    date: "a date such as 2000-01-31",
}


def _quantile(level: float) -> float:
    check_quantiles([level])
    return level


def _ascending(levels: tuple[float, ...]) -> tuple[float, ...]:
    check_quantiles(levels)
    return tuple(sorted(set(levels)))


# Both are slow, and a study makes some settings anew for each period.
type_hints: Callable[[Any], dict[str, Any]] = cache(partial(get_type_hints, include_extras=True))
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)

Count = Annotated[int, Interval(ge=1)]
Whole = Annotated[int, Interval(ge=0)]
Positive = Annotated[float, Interval(gt=0, lt=math.inf)]
Quantile = Annotated[float, AfterValidator(_quantile), "A quantile is one number, such as 0.05. Fit once for each."]
Quantiles = Annotated[tuple[float, ...], AfterValidator(_ascending)]


def draws(usual: int, fewest: int = 1) -> AfterValidator:
    """Marks a `bootstrap` field: true becomes the `usual` number of draws, and false becomes 0."""

    def count(given: int) -> int:
        number = usual if given is True else int(given)
        if 0 < number < fewest:
            raise InputError(f"bootstrap = {number} is too few draws. Use true for {usual}, or 0 for none.")
        return number

    return AfterValidator(count)


@dataclass(frozen=True)
class Settings:
    """Checks each field against its type. A subclass extends `__post_init__` only for rules that join two fields."""

    def __post_init__(self) -> None:
        hints = type_hints(type(self))
        for each in fields(self):
            value, hint = getattr(self, each.name), hints[each.name]
            if value is not each.default:
                value = _plain(value)
                is_flag = hint in (bool, bool | None) and value in (0, 1)
                object.__setattr__(self, each.name, bool(value) if is_flag else checked(each.name, value, hint))


def read_by(*stages: str, default: Any = MISSING, **views: Callable[[Any], object]) -> Any:
    """A field that only these stages of a study read, so that changing it leaves the other stages' results in place.

    A field without this mark counts for every stage. A keyword names a stage that reads only part of the value:
    `period=bool` says that periods depend on whether the setting is on.
    """
    return field(default=default, metadata={"stages": stages, "views": views})


def seen_by(stage: str, settings: object) -> object:
    """All of `settings` that a stage may read. The keys of stored work are hashes of this."""
    if not isinstance(settings, Settings):
        return settings
    seen = {}
    for each in fields(settings):
        if view := each.metadata.get("views", {}).get(stage):
            seen[each.name] = view(getattr(settings, each.name))
        elif stage in each.metadata.get("stages", [stage]):
            seen[each.name] = seen_by(stage, getattr(settings, each.name))
    return type(settings).__name__, seen


def checked(name: str, value: Any, hint: Any) -> Any:
    """`value` as the type `hint` holds it, or an InputError. Where only a list fits, one item is a list of one."""
    choices, given = alternatives(hint), _plain(value)
    if all(get_origin(each) is tuple for each in choices) and not isinstance(given, tuple | None):
        given = (given,)
    try:
        return _adapter(hint).validate_python(given, strict=True)
    except ValidationError as error:
        for fault in error.errors():
            if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
                raise cause from None
    advice = [text for each in choices for text in getattr(each, "__metadata__", ()) if isinstance(text, str)]
    words = [str(word) for each in choices if get_origin(each) is Literal for word in get_args(each)]
    if isinstance(value, str) and (nearest := suggest(value, words)).startswith("Did you mean"):
        advice = [nearest]
    written = json.dumps(_plain(value), default=str, ensure_ascii=False)[:80]
    raise InputError(" ".join([f"{name} cannot be {written}. It takes {describe(hint)}.", *advice]))


def alternatives(hint: Any) -> list[Any]:
    """The members of a union, less None. A number keeps its `Annotated` bounds."""
    if get_origin(hint) is Annotated and get_origin(get_args(hint)[0]) is not None:
        return alternatives(get_args(hint)[0])
    if get_origin(hint) in (Union, UnionType):
        return [each for member in get_args(hint) for each in alternatives(member)]
    return [] if hint is NoneType else [hint]


def describe(hint: Any) -> str:
    """The values that a type takes, in words."""
    phrases: list[str] = []
    for choice in alternatives(hint):
        kind, *marks = get_args(choice) if get_origin(choice) is Annotated else [choice]
        if get_origin(kind) is Literal:
            phrases += map(json.dumps, get_args(kind))
        elif get_origin(kind) is tuple:
            phrases.append(f"a list whose items are each {describe(get_args(kind)[0])}")
        elif get_origin(kind) is dict:
            phrases.append(f"a table whose values are each {describe(get_args(kind)[1])}")
        elif is_table(kind):
            phrases.append(f"a table with the keys {', '.join(inspect.signature(kind).parameters)}")
        elif kind in _KINDS:
            phrases.append(" ".join([_KINDS[kind], *(_range(each) for each in marks if isinstance(each, Interval))]))
    return " or ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def _range(limits: Interval) -> str:
    if limits.ge is not None and limits.le is not None:
        return f"from {limits.ge:,} to {limits.le:,}"
    bounds = {"of at least": limits.ge, "above": limits.gt, "at most": limits.le, "below": limits.lt}
    return " and ".join(f"{words} {bound:,}" for words, bound in bounds.items() if bound not in (None, math.inf))


def is_table(hint: Any) -> bool:
    """Whether the project file writes a value of this type as a table of keys."""
    return isinstance(hint, type) and (is_dataclass(hint) or issubclass(hint, BaseModel))


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, and any list or array as a tuple, so that settings can be compared and hashed."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | BaseModel):
        return tuple(map(_plain, value))
    return float(value) if isinstance(value, Real) and not isinstance(value, Integral) else value
