"""Stream the bytes of a file, unpacking it if it is compressed or in a zip archive."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from quantfactor.errors import InputError

from .signatures import Kind, kind_of
from .table import Origin, listing, quoted

# Real panels unpack to 3 to 30 times their size.
UNPACK_RATIO = 200
UNPACK_FREELY = 100_000_000
MOST_UNPACKED = 100_000_000_000

_CLUTTER = re.compile(r"(?:^|/)(?:__macosx/|\.[^/]*$|~\$|thumbs\.db$|desktop\.ini$)|/$")
_DOCUMENTATION = re.compile(
    r"(?:^|/)(?:read[-_ ]?me|licen[cs]e|copying|notice|changelog|codebook|citation|manifest)(?![a-z])[^/]*$"
    r"|\.(?:pdf|md|rst|rtf|docx?|html?|xml|json|png|jpe?g|log|do|sas|r|py|m|md5|sha\d+)$"
)
COMPRESSED: dict[Kind, Callable[[IO[bytes]], Any]] = {Kind.GZIP: gzip.open, Kind.BZIP2: bz2.open, Kind.XZ: lzma.open}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_ENCRYPTED = 0x1
_UNPACK_FIRST = "Unpack it first, and give the path of the file inside"


def unpacked(
    path: Path, origin: Origin, member: str | None, remarks: list[str], sizes: tuple[int, int], kind: Kind = Kind.TEXT
) -> Iterator[tuple[bytes, bool]]:
    """Yield pieces of the content, and whether each is the last. `sizes` are those of the first and later pieces."""
    packing = "file"
    try:
        with ExitStack() as stack:
            stream: IO[bytes]
            stream = file = stack.enter_context(path.open("rb"))
            start = 0
            if _peek(file) is Kind.ZIP:
                packing = "zip archive"
                archive = stack.enter_context(open_zip(file, origin))
                entry = _choose(archive, member, origin, remarks)
                check_entries([entry], origin)
                stream = stack.enter_context(archive.open(entry))
                start = entry.header_offset
            if (compression := _peek(stream)) in COMPRESSED:
                if stream is file:
                    packing = compression.value.split(" ", 1)[1]
                stream = COMPRESSED[compression](stream)
            is_packed = stream is not file
            if is_packed and (inner := _peek(stream)) is not kind:
                raise origin.error(f"the {packing} holds {inner.value}, and only text is read packed", _UNPACK_FIRST)
            size, total = sizes[0], 0
            while True:
                piece = stream.read(size)
                total += len(piece)
                # Compare with the packed bytes read so far, so that a large zip bomb is refused as early as a small
                # one.
                if is_packed:
                    _check_size(total, file.tell() - start, origin)
                yield piece, len(piece) < size
                if len(piece) < size:
                    return
                size = sizes[1]
    except _DAMAGE as error:
        raise damaged(packing, origin) from error
    except OSError as error:
        if error.errno is None:  # This is how gzip and bzip2 report damage.
            raise damaged(packing, origin) from error
        raise origin.unreadable(error) from error


def inner_kind(file: IO[bytes], compression: Kind) -> Kind:
    """The kind of what a compressed file holds. Damage is left for reading to report."""
    file.seek(0)
    try:
        return _peek(COMPRESSED[compression](file))
    except (*_DAMAGE, OSError):
        return Kind.TEXT


@contextmanager
def open_zip(file: IO[bytes], origin: Origin) -> Iterator[zipfile.ZipFile]:
    try:
        archive = zipfile.ZipFile(file)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise damaged("zip archive or workbook", origin) from error
    with archive:
        if any(entry.header_offset < 0 for entry in archive.infolist()):
            raise damaged("zip archive or workbook", origin)
        try:
            yield archive
        except (NotImplementedError, UnicodeDecodeError) as error:
            raise damaged("zip archive", origin) from error


def check_entries(entries: list[zipfile.ZipInfo], origin: Origin) -> None:
    """Refuse encrypted, unsupported or oversized entries. zipfile never reads past the size in the directory."""
    for entry in entries:
        if entry.flag_bits & _ENCRYPTED:
            raise origin.error(f"{quoted(entry.filename)} is encrypted", "Unpack it with its password first")
        # zipfile puts no bound on what one read of bzip2 or LZMA unpacks, and lacks Deflate64.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise origin.error(f"{quoted(entry.filename)} is packed by a method other than Deflate", _UNPACK_FIRST)
    _check_size(sum(entry.file_size for entry in entries), sum(entry.compress_size for entry in entries), origin)


def damaged(what: str, origin: Origin) -> InputError:
    return origin.error(f"the {what} is cut off or damaged", "Download or copy it again")


def _check_size(n_unpacked: int, n_packed: int, origin: Origin) -> None:
    cure = "If it really is a table, unpack it or save it as CSV"
    if n_unpacked > MOST_UNPACKED:
        raise origin.error(f"it unpacks to over {MOST_UNPACKED // 10**9} GB, which is the limit", cure)
    if n_unpacked > max(UNPACK_FREELY, UNPACK_RATIO * n_packed):
        raise origin.error(f"it unpacks to over {UNPACK_RATIO} times its size, which is the limit", cure)


def _peek(stream: IO[bytes]) -> Kind:
    kind = kind_of(stream.read(512))
    stream.seek(0)
    return kind


def _choose(archive: zipfile.ZipFile, member: str | None, origin: Origin, remarks: list[str]) -> zipfile.ZipInfo:
    """The member that the setting names, with or without its folder; or else the only one that may hold data."""
    files = [entry for entry in archive.infolist() if not _CLUTTER.search(_plain(entry.filename))]
    if not files:
        raise origin.error("the zip archive is empty", "Download or copy it again")
    data = [entry for entry in files if not _DOCUMENTATION.search(_plain(entry.filename))]
    choices = listing([entry.filename for entry in data or files])
    cure = f"Set member in {origin.section} to one of {choices}"
    if member is None:
        if len(data) != 1:
            raise origin.error(f"the zip archive holds {len(data) or 'no'} data files", cure)
        read = f"the member {quoted(data[0].filename)} is read; set member for another"
        if len(files) > 1 and read not in remarks:
            remarks.append(read)
        return data[0]
    found = [entry for entry in files if entry.filename == member] or [
        entry for entry in files if f"/{_plain(entry.filename)}".endswith(f"/{_plain(member)}")
    ]
    if len(found) != 1:
        count = f"{len(found)} members" if found else "no member"
        raise origin.error(f"the zip archive has {count} called {quoted(member)}", cure)
    return found[0]


def _plain(name: str) -> str:
    return name.replace("\\", "/").casefold()
