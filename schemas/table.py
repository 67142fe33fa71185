"""The description of a table or view in the warehouse."""

from dataclasses import dataclass
from typing import Literal

SqlType = Literal["VARCHAR", "DATE", "TIMESTAMP", "INTEGER", "BIGINT", "DOUBLE", "DOUBLE[]", "BOOLEAN", "BLOB"]


@dataclass(frozen=True)
class SqlColumn:
    """A column's name, SQL type and `COMMENT ON` text. A `required` column is never NULL."""

    name: str
    kind: SqlType
    comment: str
    required: bool = False


class SqlTable:
    """A table's comment and columns. In a table of results, `key` names the columns that identify a row."""

    def __init__(self, comment: str, *columns: SqlColumn, key: tuple[str, ...] = ()) -> None:
        self.comment = comment
        self.columns = columns
        self.key = key
        self.names = [column.name for column in columns]

    @classmethod
    def private(cls, comment: str, /, **kinds: SqlType) -> "SqlTable":
        """A table for the warehouse's own bookkeeping, whose columns need no comments."""
        return cls(comment, *(SqlColumn(name, kind, "Private to quantfactor.") for name, kind in kinds.items()))
