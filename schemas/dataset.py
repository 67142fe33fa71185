"""The settings under `[datasets.NAME]` in the project file."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from quantfactor.alignment import Values

Exchange = Literal["NYSE", "AMEX", "Nasdaq"]
# A cell's text. A code such as -99 may be given as a number.
Cell = Annotated[str, BeforeValidator(lambda cell: str(cell) if type(cell) in (int, float) else cell)]


class Settings(BaseModel):
    """A section of the project file: frozen, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class TableSettings(Settings):
    """How a file is opened as a table, and which of its columns are the keys and the characteristics."""

    entity: str | None = None
    date: str | None = None
    characteristics: tuple[str, ...] | None = None
    missing_values: tuple[Cell, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    member: str | None = None
    sheet: str | int | None = None


class FileSettings(TableSettings):
    """Everything that decides how one file is parsed. Parsed rows are cached under these and the file's hash.

    None leaves a choice to the file's format.
    """

    format: Literal["auto", "long", "wide", "ticker", "crsp", "fred", "french", "signals"] = "auto"
    value: str | None = None
    weight: str | None = None
    values: Values | None = None
    block: str | int | None = None
    delisting: Literal["shumway", "bali", "none"] | None = None
    common_stock: bool | None = None
    exchanges: tuple[Exchange, ...] | None = None
    min_price: float | None = None

    @property
    def value_kind(self) -> Values:
        """What the values are in a format that does not say."""
        return self.values or "returns"
