"""The settings under `[datasets.NAME]` in the project file."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

# A cell's text. A code such as -99 may be given as a number.
Cell = Annotated[str, BeforeValidator(lambda cell: str(cell) if type(cell) in (int, float) else cell)]


class Settings(BaseModel):
    """A section of the project file: frozen, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class FileSettings(Settings):
    """Everything that decides how one file is parsed. Parsed rows are cached under these and the file's hash."""

    format: Literal["auto", "long", "wide"] = "auto"
    entity: str | None = None
    date: str | None = None
    value: str | None = None
    weight: str | None = None
    characteristics: tuple[str, ...] | None = None
    values: Literal["returns", "percent", "prices", "levels"] = "returns"
    missing_values: tuple[Cell, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
