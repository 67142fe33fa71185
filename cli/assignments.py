"""Dataset settings given on the command line, as `--set KEY=VALUE`."""

import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from quantfactor.errors import InputError

# The name that messages give to the dataset of a file that no project reads.
UNNAMED = "NAME"


def parse_assignments(texts: Sequence[str]) -> dict[str, Any]:
    """Parse KEY=VALUE pairs. A value is read as TOML if possible, and otherwise as text."""
    settings = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f'--set takes KEY=VALUE, such as --set timing=forward_return, not "{text}".')
        try:
            settings[key.strip()] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key.strip()] = value
    return settings


@contextmanager
def offering_set(command: str) -> Iterator[None]:
    """Add a hint about `--set` to input errors, since there may be no project file to put a setting in."""
    try:
        yield
    except InputError as error:
        message = str(error).replace(f" The settings are in [datasets.{UNNAMED}].", "")
        raise InputError(f"{message}\nTo give {command} a setting, add --set KEY=VALUE.") from error
