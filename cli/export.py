"""`quantfactor sql --output`: write a query's rows in the format that the file's suffix names."""

from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from quantfactor.errors import InputError

from .text_rows import Relation, without_formula, write_csv


def export(rows: Relation, output: Path, warehouses: Iterable[Path]) -> int:
    """Write the rows and return their number. A temporary file is renamed, so a failure keeps any earlier export."""
    try:
        if any(output.exists() and warehouse.exists() and output.samefile(warehouse) for warehouse in warehouses):
            raise InputError(f"--output cannot be {output}: that is the warehouse, or a link to it. Give a new name.")
        if (write := _WRITERS.get(output.suffix.lower())) is None:
            raise InputError(f"--output cannot be {output}. Give a name that ends in .csv, .parquet or .xlsx.")
        with TemporaryDirectory(prefix=".quantfactor-export-", dir=output.parent) as folder:
            partial = Path(folder).resolve() / "rows"
            n_rows = write(rows, partial)
            if output.is_file():
                partial.chmod(output.stat().st_mode)
            partial.replace(output)
    except OSError as error:
        raise InputError(
            f"{output} cannot be written: {error.strerror}. Close it if it is open, or choose another --output."
        ) from error
    return n_rows


def _csv(rows: Relation, path: Path) -> int:
    with path.open("w", encoding="utf-8", newline="") as file:
        return write_csv(rows, file, without_formula)


def _parquet(rows: Relation, path: Path) -> int:
    from pyarrow.parquet import read_metadata

    rows.write_parquet(str(path))
    return int(read_metadata(path).num_rows)


def _xlsx(rows: Relation, path: Path) -> int:
    from .spreadsheet import write_workbook

    return write_workbook(rows, path)


_WRITERS: dict[str, Callable[[Relation, Path], int]] = {".csv": _csv, ".parquet": _parquet, ".xlsx": _xlsx}
