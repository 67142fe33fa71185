"""Download a data file, and keep it only if it can be read and is no worse than the file that it replaces."""

import asyncio
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import BinaryIO

import httpx

from quantfactor import __version__
from quantfactor.errors import InputError, suggest

from ..schemas.dataset import FileSettings
from .formats import open_source
from .fred import GRAPH_FACT
from .guess import guess_settings
from .industries import is_industries, read_industries
from .tabular.table import AmbiguityError, quoted

FRED_DATABASES = "https://www.stlouisfed.org/-/media/project/frbstl/stlouisfed/research/fred-md"
FRED_GRAPH = "https://fred.stlouisfed.org/graph/fredgraph.csv"
FRENCH_LIBRARY = "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp"
_DATABASE, _GRAPH, _FRENCH, _INDUSTRIES = "FRED database", "FRED graph", "French's library", "industry definitions"
_SOURCES = "fred-md, fred-qd, fred-md:YYYY-MM, fred-qd:YYYY-MM, fred:SERIES, french:NAME or an http(s) address"
_WEB_PAGE = re.compile(rb"(?:\xef\xbb\xbf)?\s*<[!?a-z]", re.IGNORECASE)
_PASSING = {408, 429, *range(500, 600)}

Progress = Callable[[int, int | None], None]
"""Called with the bytes received in this attempt, and the number expected if the server tells."""


class FetchError(RuntimeError):
    """The server or the network is at fault, so a later try may succeed. The message is one line."""


class _AttemptError(Exception):
    """One attempt failed in a way that is worth another, after the `wait` that the server asks for."""

    def __init__(self, problem: str, wait: float = 0) -> None:
        super().__init__(problem)
        self.wait = wait


@dataclass(frozen=True)
class Limits:
    """How long and how much. Times are in seconds."""

    attempts: int = 4
    first_wait: float = 1
    """Doubled after each attempt."""
    longest_wait: float = 60
    """A server that asks for more is not asked again."""
    silence: float = 30
    grace: float = 60
    """An attempt has this long, and a second more for each `slowest_rate` bytes that arrive."""
    slowest_rate: float = 20_000
    longest_attempt: float = 3600
    most_bytes: int = 2_000_000_000


@dataclass(frozen=True)
class Wanted:
    """What a source's name stands for."""

    addresses: tuple[str, ...]
    """Each is tried if the one before has no such file."""
    file_name: str
    kind: str | None = None


@dataclass(frozen=True)
class Contents:
    """What reading a file shows."""

    kind: str
    last_date: date | None
    """None if there are no dates, or if it takes a setting to read them."""
    n_values: int
    n_blocks: int = 1
    is_quarterly: bool = False

    def __str__(self) -> str:
        return self.kind if self.kind != _DATABASE else "FRED-QD" if self.is_quarterly else "FRED-MD"


@dataclass(frozen=True)
class Download:
    """A file that has been kept."""

    path: Path
    contents: Contents
    has_length: bool
    """Whether the server marked the end of its reply. If not, a cut between two lines cannot be seen."""


def fetch(
    source: str,
    output: Path | None = None,
    url: str | None = None,
    *,
    progress: Progress = lambda received, expected: None,
    notify: Callable[[str], None] = lambda message: None,
    limits: Limits | None = None,
) -> Download:
    """Download `source` to `output`: a file, or a folder, which a new path with no suffix is taken to be."""
    wanted = locate(source, url)
    path = output or Path()
    try:
        if path.is_dir() or not (path.suffix or path.exists()):
            path /= wanted.file_name
        # Writing through a link keeps the link.
        real = path.resolve()
        old = _existing(real, path)
        with _draft(real) as draft:
            with draft.open("xb") as file:
                has_length = asyncio.run(_download(wanted.addresses, file, progress, notify, limits or Limits()))
                file.flush()
                os.fsync(file.fileno())
            new = _accept(draft, wanted)
            if old:
                _check_replacement(path, old, new, has_length)
                shutil.copymode(real, draft)
            draft.replace(real)
    except OSError as error:
        cure = "Check the path, its permissions and the free space, or give another --output"
        raise InputError(f"{path}: it cannot be written ({error.strerror}).\n{cure}.") from error
    return Download(path, new, has_length)


def locate(source: str, url: str | None = None) -> Wanted:
    """The addresses and the file name for a source. `url` replaces the addresses alone."""
    wanted = _named(source.strip())
    return wanted if url is None else Wanted((_checked(url.strip()),), wanted.file_name, wanted.kind)


def _named(source: str) -> Wanted:
    family, has_detail, detail = source.partition(":")
    family = family.lower()
    if family in ("http", "https"):
        name = re.sub(r"[^\w.&+ -]", "_", httpx.URL(_checked(source)).path.rpartition("/")[2]).strip(". ")
        return Wanted((source,), name[-100:] or "download.csv")
    if family in ("fred-md", "fred-qd"):
        folder = f"{FRED_DATABASES}/{'monthly' if family == 'fred-md' else 'quarterly'}"
        if not has_detail or detail == "current":
            return Wanted((f"{folder}/current.csv",), f"{family}.csv", _DATABASE)
        if not re.fullmatch(r"(?:19|20)[0-9]{2}-(?:0[1-9]|1[0-2])", detail):
            raise InputError(f"{quoted(detail)} is not a vintage.\nGive a year and a month, as in {family}:2026-04.")
        # Older vintages were published without the ending.
        name = f"{detail}-{family[-2:]}.csv"
        return Wanted((f"{folder}/{name}", f"{folder}/{detail}.csv"), name, _DATABASE)
    if family == "fred":
        series = list(dict.fromkeys(name.strip().upper() for name in detail.split(",")))
        if not all(re.fullmatch(r"[A-Z0-9_]{1,40}", name) for name in series):
            raise InputError(f"{quoted(source)} does not name FRED series.\nGive their ids, as in fred:TB3MS,UNRATE.")
        stem = "-".join(series) if len(series) <= 4 else f"{series[0]}-{series[-1]}-{len(series)}-series"
        return Wanted((f"{FRED_GRAPH}?id={','.join(series)}",), f"fredgraph-{stem}.csv", _GRAPH)
    if family == "french":
        name = re.sub(r"(?i)(?:_CSV)?(?:\.zip|\.csv|\.txt)?$", "", detail, count=1)
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}", name):
            cure = "Give the name in the library's link, as in french:F-F_Research_Data_Factors or french:Siccodes38"
            raise InputError(f"{quoted(source)} does not name a file of French's library.\n{cure}.")
        is_definitions = name.lower().startswith("siccodes")
        name = f"{name.capitalize()}.zip" if is_definitions else f"{name}_CSV.zip"
        return Wanted((f"{FRENCH_LIBRARY}/{name}",), name, _INDUSTRIES if is_definitions else _FRENCH)
    advice = suggest(family, ["fred-md", "fred-qd", "fred", "french"])
    hint = f"{advice} " if advice.endswith("?") else ""
    raise InputError(f"There is no source called {quoted(source)}.\n{hint}Give {_SOURCES}.")


def _checked(address: str) -> str:
    with suppress(httpx.InvalidURL, ValueError):
        parts = httpx.URL(address)
        if parts.scheme in ("http", "https") and parts.host and 0 <= (parts.port or 0) < 65536:
            return address
    raise InputError(f"{quoted(address)} is not an address.\nGive a whole one, starting with http:// or https://.")


def _shown(address: str) -> str:
    """Messages end up in logs, so they leave out a password or a key."""
    return re.sub(r"(?i)(?<=//)[^/@]*@|(?:(?<=key=)|(?<=token=))[^&]+", "", address)


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """A hidden name beside `path`. Whatever happens, neither it nor a folder made for it in vain is left."""
    made = [folder for folder in path.parents if not folder.exists()]
    draft = path.with_name(f".fetch-{secrets.token_hex(6)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
            for folder in made:
                folder.rmdir()


async def _download(
    addresses: tuple[str, ...], file: BinaryIO, progress: Progress, notify: Callable[[str], None], limits: Limits
) -> bool:
    """Fill `file`, and say whether the server marked the end.

    This is asynchronous because only cancelling can put one deadline on redirects, headers and body together.
    """
    headers = {"User-Agent": f"quantfactor/{__version__}", "Accept-Encoding": "identity"}
    async with httpx.AsyncClient(headers=headers, timeout=limits.silence, follow_redirects=True) as client:
        for address in addresses:
            for attempt in range(1, limits.attempts + 1):
                try:
                    has_length = await _attempt(client, address, file, progress, limits)
                except _AttemptError as error:
                    problem = f"{_shown(address)}: {error}"
                    if error.wait > limits.longest_wait:
                        raise FetchError(f"{problem} and asks for a wait of {error.wait:,.0f} s. Try later.") from error
                    if attempt == limits.attempts:
                        raise FetchError(f"{problem}, on the last of {attempt} attempts. Try later.") from error
                    wait = max(error.wait, limits.first_wait * 2 ** (attempt - 1))
                    notify(f"{problem}; trying again in {wait:.0f} s")
                    await asyncio.sleep(wait)
                    continue
                if has_length is not None:
                    return has_length
                break
    cure = "Check the name; if the file has moved, give its address with --url"
    raise InputError(f"{_shown(addresses[0])}: the server has no such file.\n{cure}.")


async def _attempt(
    client: httpx.AsyncClient, address: str, file: BinaryIO, progress: Progress, limits: Limits
) -> bool | None:
    """Whether the server marked the end of its reply; None if it has no such file."""
    file.seek(0)
    file.truncate()
    started = asyncio.get_running_loop().time()
    too_large = f"{_shown(address)}: the file is over the limit of {limits.most_bytes:,} bytes.\nUse a browser for it."
    try:
        async with asyncio.timeout(limits.grace) as deadline, client.stream("GET", address) as reply:
            if reply.status_code in (404, 410):
                return None
            _check_status(reply, address)
            length = reply.headers.get("Content-Length", "")
            expected = int(length) if length.isdecimal() else None
            if (expected or 0) > limits.most_bytes:
                raise InputError(too_large)
            start = end = b""
            async for piece in reply.aiter_bytes():
                start, end = start + piece[: 4096 - len(start)], (end + piece[-16:])[-16:]
                if _WEB_PAGE.match(start) and not start.startswith(b"<stata_dta>"[: len(start)]):
                    cure = "The address may have changed or may need a login; give another with --url"
                    raise FetchError(f"{_shown(address)}: the reply is a web page, not data. {cure}.")
                if file.tell() + len(piece) > limits.most_bytes:
                    raise InputError(too_large)
                file.write(piece)
                progress(reply.num_bytes_downloaded, expected)
                allowed = min(limits.grace + file.tell() / limits.slowest_rate, limits.longest_attempt)
                deadline.reschedule(started + allowed)
    except (TimeoutError, httpx.TimeoutException) as error:
        raise _AttemptError("the server is silent or too slow") from error
    except (httpx.TooManyRedirects, httpx.UnsupportedProtocol, httpx.InvalidURL) as error:
        raise FetchError(f"{_shown(address)}: its redirects lead to no file. Give another with --url.") from error
    except httpx.HTTPError as error:
        problem = "no connection was made" if isinstance(error, httpx.ConnectError) else "the reply was cut off"
        raise _AttemptError(f"{problem} ({' '.join(str(error).split()) or type(error).__name__})") from error
    has_length = expected is not None or "chunked" in reply.headers.get("Transfer-Encoding", "").lower()
    if not start:
        raise _AttemptError("the reply is empty")
    if not has_length and not _ends_well(start, end):
        raise _AttemptError("the reply was cut off within a line")
    return has_length


def _ends_well(start: bytes, end: bytes) -> bool:
    """Text cut within its last number would still be read. Other containers show a cut by themselves."""
    is_text = not start.startswith((b"PK", b"\x1f\x8b", b"PAR1", b"<stata_dta>")) and b"\0" not in start
    return not is_text or end.rstrip(b" \x1a").endswith((b"\n", b"\r", b"French"))


def _check_status(reply: httpx.Response, address: str) -> None:
    answer = f"the server answered {reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}".strip()
    if reply.status_code in _PASSING:
        raise _AttemptError(answer, _asked_wait(reply.headers.get("Retry-After", "")))
    if reply.is_client_error:
        raise InputError(f"{_shown(address)}: {answer}.\nCheck the address, or download the file with a browser.")
    if reply.status_code not in (200, 203):
        raise FetchError(f"{_shown(address)}: {answer}, which is not a whole file. Try later.")


def _asked_wait(header: str) -> float:
    """Retry-After is a number of seconds or a date."""
    if re.fullmatch(r"[0-9]+(?:\.[0-9]*)?", header):
        return float(header)
    try:
        moment = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()


def _contents(path: Path, label: str) -> Contents:
    """Read a whole file. Where it is ambiguous, either reading shows that it is sound."""
    if is_industries(path):
        return Contents(_INDUSTRIES, None, sum(len(industry.ranges) for industry in read_industries(path, label)))
    settings, is_dated = guess_settings(path, label=label), True
    while True:
        try:
            return _tally(path, label, settings, is_dated)
        except AmbiguityError as ambiguity:
            if not ambiguity.provisional or any(getattr(settings, setting) for setting in ambiguity.provisional):
                raise
            settings = settings.model_copy(update=ambiguity.provisional)
            is_dated = is_dated and "date_format" not in ambiguity.provisional


def _tally(path: Path, label: str, settings: FileSettings, is_dated: bool) -> Contents:
    source = open_source(path, settings, label=label, section="the project file")
    dates: set[date] = set()
    n_values = 0
    for batch in source.batches():
        dates.update(batch["date"].unique())
        n_values += len(batch)
    layout, last = source.layout, max(dates) if dates and is_dated else None
    if layout.format == "french":
        return Contents(_FRENCH, last, n_values, n_blocks=len(layout.facts))
    if layout.format != "fred":
        return Contents(f"{layout.format} format", last, n_values)
    if layout.facts == (GRAPH_FACT,):
        return Contents(_GRAPH, last, n_values)
    return Contents(_DATABASE, last, n_values, is_quarterly=all(day.month % 3 == 0 for day in dates))


def _existing(real: Path, path: Path) -> Contents | None:
    """What would be replaced. A file that cannot be read may be anything, and so is left alone."""
    if not real.exists() or (real.is_file() and not real.stat().st_size):
        return None
    try:
        return _contents(real, path.name)
    except InputError as error:
        problem = f"it exists, and is not a data file that a download could update ({_first_line(error)})"
        raise InputError(f"{path}: {problem}.\nRemove it, or give another --output.") from error


def _accept(draft: Path, wanted: Wanted) -> Contents:
    try:
        new = _contents(draft, wanted.file_name)
    except InputError as error:
        cure = "It may be cut off: try later"
        if wanted.kind == _GRAPH and zipfile.is_zipfile(draft):
            cure = "FRED sends series of different frequencies as several files: fetch one frequency at a time"
        raise FetchError(f"The download cannot be read, and was not kept ({_first_line(error)}). {cure}.") from error
    if not new.n_values:
        raise FetchError(f"The download holds no values, and was not kept as {wanted.file_name}. Try later.")
    if wanted.kind not in (None, new.kind):
        raise FetchError(f"The download was not kept: expected {wanted.kind}, received {new}. Check the address.")
    return new


def _check_replacement(path: Path, old: Contents, new: Contents, has_length: bool) -> None:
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
