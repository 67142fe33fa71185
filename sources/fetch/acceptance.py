"""Whether a download can be read, and is no worse than the file that it would replace."""

import zipfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from quantfactor.errors import InputError

from ...schemas.dataset import FileSettings
from ..formats import open_source
from ..fred import GRAPH_FACT
from ..industries import is_industries, read_industries
from ..tabular.table import AmbiguityError
from .addresses import DATABASE, FRENCH, GRAPH, INDUSTRIES, RemoteFile
from .transfer import FetchError


@dataclass(frozen=True)
class FileSummary:
    """A file's kind and size, for comparing a download with the file that it would replace."""

    kind: str
    last_date: date | None
    """None if there are no dates, or if they are ambiguous without a setting."""
    n_values: int
    n_blocks: int = 1
    is_quarterly: bool = False

    def __str__(self) -> str:
        if self.kind != DATABASE:
            return self.kind
        return "FRED-QD" if self.is_quarterly else "FRED-MD"


def _summarise(path: Path, label: str) -> FileSummary:
    """Read a whole file. If it is ambiguous, either reading will do to show that it is undamaged."""
    if is_industries(path):
        return FileSummary(INDUSTRIES, None, sum(len(industry.ranges) for industry in read_industries(path, label)))
    settings, is_dated = FileSettings(), True
    while True:
        try:
            return _tally(path, label, settings, is_dated)
        except AmbiguityError as ambiguity:
            if any(getattr(settings, setting) for setting in ambiguity.provisional):
                raise
            settings = settings.model_copy(update=ambiguity.provisional)
            is_dated = is_dated and "date_format" not in ambiguity.provisional


def _tally(path: Path, label: str, settings: FileSettings, is_dated: bool) -> FileSummary:
    source = open_source(path, settings, label=label, section="the project file")
    dates: set[date] = set()
    n_values = 0
    for batch in source.batches():
        dates.update(batch["date"].unique())
        n_values += len(batch)
    layout = source.layout
    last = max(dates) if dates and is_dated else None
    if layout.format == "french":
        return FileSummary(FRENCH, last, n_values, n_blocks=len(layout.facts))
    if layout.format != "fred":
        return FileSummary(f"{layout.format} format", last, n_values)
    if layout.facts == (GRAPH_FACT,):
        return FileSummary(GRAPH, last, n_values)
    return FileSummary(DATABASE, last, n_values, is_quarterly=all(day.month % 3 == 0 for day in dates))


def existing(real: Path, path: Path) -> FileSummary | None:
    """The file that would be replaced, if any. An unreadable file may be anything, so refuse to replace it."""
    if not real.exists() or (real.is_file() and not real.stat().st_size):
        return None
    try:
        return _summarise(real, path.name)
    except InputError as error:
        problem = f"it exists, and is not a data file that a download could update ({_first_line(error)})"
        raise InputError(f"{path}: {problem}.\nRemove it, or give another --output.") from error


def accept(draft: Path, wanted: RemoteFile) -> FileSummary:
    """Refuse a download that is unreadable, empty or of the wrong kind."""
    try:
        new = _summarise(draft, wanted.file_name)
    except InputError as error:
        cure = "It may be cut off: try later"
        if wanted.kind == GRAPH and zipfile.is_zipfile(draft):
            cure = "FRED sends series of different frequencies as several files: fetch one frequency at a time"
        raise FetchError(f"The download cannot be read, and was not kept ({_first_line(error)}). {cure}.") from error
    if not new.n_values:
        raise FetchError(f"The download holds no values, and was not kept as {wanted.file_name}. Try later.")
    if wanted.kind not in (None, new.kind):
        raise FetchError(f"The download was not kept: expected {wanted.kind}, received {new}. Check the address.")
    return new


def check_replacement(path: Path, old: FileSummary, new: FileSummary, has_length: bool) -> None:
    """Refuse to replace a file by a download of another format, or by one that ends earlier or holds less."""
    if str(old) != str(new):
        problem = f"the file ({old}) and the download ({new}) are of different formats, so the file is kept"
        raise InputError(f"{path}: {problem}.\nRemove it, or give another --output.")
    cure = "Try later, or give another --output"
    if old.last_date and new.last_date and new.last_date < old.last_date:
        raise FetchError(f"{path} is kept: it ends on {old.last_date}, and the download on {new.last_date}. {cure}.")
    if new.n_blocks < old.n_blocks or (not has_length and new.n_values < old.n_values):
        raise FetchError(f"{path} is kept: the download holds less, and may be cut off. {cure}.")


def _first_line(error: InputError) -> str:
    return str(error).partition("\n")[0].rstrip(".")
