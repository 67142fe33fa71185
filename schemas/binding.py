"""A table of the project file as a settings object, or a message that says which key is wrong and how."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, TypeAdapter, ValidationError

from quantfactor.errors import InputError, suggest

Bound = TypeVar("Bound")

# Marks a field of a pydantic model that is no key.
INTERNAL: dict[str, Any] = {"internal": True}
_KINDS: dict[object, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    date: "a date such as 2000-01-31",
}


def keys_of(kind: type[Any]) -> dict[str, bool]:
    """Each key of a pydantic model or a dataclass, and whether it is required."""
    if not dataclasses.is_dataclass(kind):
        fields = kind.model_fields.items()
        return {name: field.is_required() for name, field in fields if field.json_schema_extra != INTERNAL}
    unset = dataclasses.MISSING
    return {field.name: field.default is unset and field.default_factory is unset for field in dataclasses.fields(kind)}


def check_keys(table: Iterable[str], valid: Iterable[str], prefix: str = "") -> None:
    names = list(valid)
    for key in table:
        if key not in names:
            raise InputError(f'There is no setting "{prefix}{key}". {suggest(key, names, most=40)}')


def bind(kind: type[Bound], table: Mapping[str, Any], prefix: str = "") -> Bound:
    """Build `kind` from `table`. Nothing is coerced, except that one value may stand for a list of one."""
    keys, hints = keys_of(kind), get_type_hints(kind, include_extras=True)
    check_keys(table, keys, prefix)
    for key, required in keys.items():
        if required and key not in table:
            raise InputError(f"{prefix}{key} is not set. Add it, as {_describe(hints[key])}.")
    values = {key: convert(prefix + key, value, hints[key]) for key, value in table.items()}
    try:
        return kind(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(str(fault.get("ctx", {}).get("error", fault["msg"]))) from error


def convert(key: str, value: Any, hint: Any) -> Any:
    choices = _choices(hint)
    if isinstance(value, dict) and (table := next(filter(_is_table, choices), None)):
        return bind(table, value, f"{key}.")
    items = [get_args(choice)[0] for choice in choices if get_origin(choice) is tuple]
    if items and (isinstance(value, list) or len(items) == len(choices)):
        listed = value if isinstance(value, list) else [value]
        return tuple(convert(key, item, items[0]) for item in listed)
    written = json.dumps(value, default=str, ensure_ascii=False)
    try:
        return TypeAdapter(hint).validate_json(written, strict=True)
    except ValidationError as error:
        words = [word for choice in choices if get_origin(choice) is Literal for word in get_args(choice)]
        nearest = suggest(value, map(str, words)) if isinstance(value, str) else ""
        advice = f" {nearest}" if nearest.startswith("Did you mean") else ""
        raise InputError(f"{key} cannot be {written[:80]}. It takes {_describe(hint)}.{advice}") from error


def _choices(hint: Any) -> list[Any]:
    members = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    return [member for member in members if member is not NoneType]


def _is_table(hint: Any) -> bool:
    return isinstance(hint, type) and (dataclasses.is_dataclass(hint) or issubclass(hint, BaseModel))


def _describe(hint: Any) -> str:
    phrases: list[str] = []
    for choice in _choices(hint):
        if get_origin(choice) is Literal:
            phrases += map(json.dumps, get_args(choice))
        elif get_origin(choice) is tuple:
            phrases.append(f"a list whose items are each {_describe(get_args(choice)[0])}")
        elif get_origin(choice) is dict:
            phrases.append(f"a table whose values are each {_describe(get_args(choice)[1])}")
        elif _is_table(choice):
            phrases.append(f"a table with the keys {', '.join(keys_of(choice))}")
        else:
            phrases.append(_KINDS[get_args(choice)[0] if get_origin(choice) is Annotated else choice])
    return " or ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))
