"""Where a project's files are. Commands that only read the warehouse need nothing more of the project file."""

import tomllib
from datetime import date
from pathlib import Path
from typing import Any

from quantfactor.errors import InputError

PROJECT_FILE = "quantfactor.toml"
REPORT_SUFFIXES = (".html", ".htm")
_LARGEST_BYTES = 5_000_000


def find_project(path: Path) -> Path:
    """The project file at `path`, which may name its folder."""
    file = path / PROJECT_FILE if path.is_dir() else path
    if not file.is_file():
        raise InputError(
            f"There is no project file {file}.\n"
            "Write one with `quantfactor init FILE`, name another with --project, or try `quantfactor demo`."
        )
    return file


def read_toml(file: Path) -> dict[str, Any]:
    try:
        if file.stat().st_size > _LARGEST_BYTES:
            raise InputError(f"{file} is over 5 MB, so it is not a project file. For data, use `quantfactor init`.")
        raw = file.read_bytes()
        # Windows editors add a byte-order mark, and PowerShell redirects as UTF-16.
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check its permissions.") from error
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{file}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{file} is not valid TOML: {error}.\n"
            'Put text in quotes and write paths with forward slashes, as in files = ["data/returns.csv"].'
        ) from error


def warehouse_path(file: Path, settings: dict[str, Any], as_of: date | None = None) -> Path:
    """The warehouse's path. A state `as_of` an earlier date has its own file, so it never alters the present one."""
    name = settings.get("warehouse", "warehouse.duckdb")
    if not isinstance(name, str) or "\0" in name or (file.parent / Path(name).expanduser()).is_dir():
        raise InputError(f'{file}: warehouse must name a file, such as warehouse = "warehouse.duckdb".')
    return _beside(file, name, as_of)


def warehouse_to_read(file: Path, settings: dict[str, Any], as_of: date | None) -> Path:
    """Like `warehouse_path`, but refuse an earlier state that has not been built."""
    warehouse = warehouse_path(file, settings, as_of)
    if as_of and not warehouse.exists():
        raise InputError(f"There is no state as of {as_of} yet. Build it with `quantfactor run --as-of {as_of}`.")
    return warehouse


def report_path(file: Path, settings: dict[str, Any], as_of: date | None = None) -> Path:
    """The report's path. It must end in .html, so that it cannot overwrite the warehouse or data."""
    name = settings.get("report", "report.html")
    if not isinstance(name, str) or "\0" in name or Path(name).suffix.lower() not in REPORT_SUFFIXES:
        raise InputError(f'{file}: report must name an HTML file, such as report = "report.html".')
    return _beside(file, name, as_of)


def project_title(file: Path) -> str:
    """The project file's name; or its folder's, where the file has the usual one."""
    return (file.resolve().parent.name if file.name == PROJECT_FILE else file.stem) or "quantfactor"


def _beside(file: Path, name: str, as_of: date | None) -> Path:
    path = (file.parent / Path(name).expanduser()).resolve()
    return path if as_of is None else path.with_stem(f"{path.stem}_as_of_{as_of:%Y_%m_%d}")


def read_as_of(given: date | str | None) -> date | None:
    if isinstance(given, date):
        return date(given.year, given.month, given.day)
    try:
        return None if given is None else date.fromisoformat(given)
    except (TypeError, ValueError) as error:
        raise InputError(f'--as-of cannot be "{given}". Give a date such as 2020-06-30.') from error


def state_folder(warehouse: Path) -> Path:
    """The folder for a run's draft, lock and cache. It is beside the warehouse, so that publishing is a rename."""
    return warehouse.parent / ".quantfactor" / warehouse.name
