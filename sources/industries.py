"""French's industry definitions (Siccodes5 to Siccodes49): a numbered line per industry, then its SIC ranges."""

import codecs
import re
import zipfile
import zlib
from pathlib import Path

from quantfactor.errors import InputError
from quantfactor.panel.characteristics.industries import Industry

from .tabular.table import Origin, quoted

# The largest published file has some 30,000 bytes.
LARGEST_FILE = 1_000_000
_INDUSTRY = re.compile(r"([0-9]{1,3})\s+([^\W\d_]\S*)(?:\s.*)?")
_RANGE = re.compile(r"([0-9]{4})\s*[-\u2013]\s*([0-9]{4})(?![0-9]).*")
_AGAIN = "Correct the line, or download the file again"


def is_industries(path: Path) -> bool:
    """Whether a file starts as a Siccodes file does, with industry 1 and a range."""
    try:
        lines = _lines(path, Origin(path.name, ""))
    except InputError:
        return False
    first, second, *_ = [*(text for _, text in lines[:2]), "", ""]
    heading = _INDUSTRY.fullmatch(first)
    return heading is not None and int(heading[1]) == 1 and _RANGE.fullmatch(second) is not None


def read_industries(path: Path, label: str) -> tuple[Industry, ...]:
    """Read a Siccodes file, as text or zipped. Messages call it `label`."""
    origin = Origin(label, "")
    headings: list[tuple[int, str]] = []
    ranges: list[list[tuple[int, int]]] = []
    for line, text in _lines(path, origin):
        if heading := _INDUSTRY.fullmatch(text):
            if int(heading[1]) != len(headings) + 1:
                problem = f"industry {heading[1]} stands where industry {len(headings) + 1} should"
                raise origin.error(problem, "Number the industries from 1, with none left out", line=line)
            if any(name == heading[2] for _, name in headings):
                raise origin.error(f"a second industry is called {quoted(heading[2])}", _AGAIN, line=line)
            headings.append((line, heading[2]))
            ranges.append([])
        elif codes := _RANGE.fullmatch(text):
            low, high = int(codes[1]), int(codes[2])
            if not headings:
                raise origin.error("a range of SIC codes comes before any industry", _AGAIN, line=line)
            if low > high:
                raise origin.error(f"the range {codes[1]}-{codes[2]} runs backwards", _AGAIN, line=line)
            for (_, name), earlier in zip(headings, ranges[:-1], strict=False):
                if shared := [max(low, start) for start, end in earlier if start <= high and low <= end]:
                    problem = f"SIC code {shared[0]:04} is in both {name} and {headings[-1][1]}"
                    raise origin.error(problem, "Give each code to one industry", line=line)
            ranges[-1].append((low, high))
        else:
            problem = f'{quoted(text)} is neither an industry, such as "1 Agric", nor a range, such as "0100-0999"'
            raise origin.error(problem, "Use a Siccodes file from French's library, or correct the line", line=line)
    if not any(ranges):
        raise origin.error("there are no ranges of SIC codes", "Use a Siccodes file from French's library")
    if len(bare := [heading for heading, own in zip(headings, ranges, strict=True) if not own]) > 1:
        problem = f"neither {bare[0][1]} nor {bare[1][1]} has a range, and only one industry can take the rest"
        raise origin.error(problem, "Add the missing ranges, or download the file again", line=bare[0][0])
    return tuple(Industry(at + 1, name, tuple(ranges[at])) for at, (_, name) in enumerate(headings))


def _lines(path: Path, origin: Origin) -> list[tuple[int, str]]:
    """The lines that are not blank, trimmed, with their numbers."""
    raw = _content(path, origin)
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only the descriptions, which are not kept, have letters that depend on the code page.
    text = raw.decode("utf-16" if is_wide else "utf-8-sig", errors="replace").removesuffix("\x1a")
    lines = (line.strip().strip('"').strip() for line in re.split(r"\r\n?|\n", text))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def _content(path: Path, origin: Origin) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise origin.error("this is a folder or a pipe, not a file", "Give the path of a Siccodes file")
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
        if raw.startswith(b"PK\x03\x04") and len(raw) <= LARGEST_FILE:
            raw = _only_member(path, origin)
    except OSError as error:
        raise origin.unreadable(error) from error
    if len(raw) > LARGEST_FILE:
        problem = f"it has over {LARGEST_FILE:,} bytes, which is the limit for industry definitions"
        raise origin.error(problem, "Use a Siccodes file from French's library")
    return raw


def _only_member(path: Path, origin: Origin) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX/)", name)]
            if len(members) != 1:
                raise origin.error(f"the archive holds {len(members)} files", "Unpack the Siccodes file, and name that")
            with archive.open(members[0]) as member:
                return member.read(LARGEST_FILE + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise origin.error("the zip archive is cut off, damaged or locked", "Download or unpack it again") from error
