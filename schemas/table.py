"""How a table or view is described."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["VARCHAR", "DATE", "TIMESTAMP", "INTEGER", "BIGINT", "DOUBLE", "DOUBLE[]", "BOOLEAN", "BLOB"]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    comment: str
    required: bool = False


@dataclass(frozen=True)
class Table:
    """`key` identifies a row of a table that models fill."""

    comment: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()

    @classmethod
    def private(cls, comment: str, /, **kinds: Kind) -> "Table":
        """A table of the warehouse's own bookkeeping."""
        return cls(comment, tuple(Column(name, kind, "Private to quantfactor.") for name, kind in kinds.items()))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]
