"""Decode a text file, packed or not and in any encoding, to UTF-8 with a line feed after each line."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from .archives import unpacked
from .table import Origin

# The first piece is small because the header and the column types are looked for there, as text.
FIRST_PIECE = 1 << 20
PIECE = 1 << 23

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western text has accented letters among plain ones; Cyrillic, Greek and East Asian text has runs of high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\xa3\xb3\xb9\xbf][a-z]")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
WESTERN = "read as Windows-1252, since it is not UTF-8; set encoding if accented letters look wrong"


class UndecodableError(Exception):
    """Decoding failed `lines_ahead` lines after the last piece. The caller counts lines, so it builds the message."""

    def __init__(self, problem: str, cure: str, lines_ahead: int) -> None:
        self.problem, self.cure, self.lines_ahead = problem, cure, lines_ahead


def text_pieces(
    path: Path, origin: Origin, encoding: str | None, remarks: list[str], member: str | None = None
) -> Iterator[tuple[bytes, bool]]:
    """Yield pieces of the text, which may end within a line, and whether each is the last."""
    decoder: _Decoder | None = None
    held = b""
    for raw, is_last in unpacked(path, origin, member, remarks, (FIRST_PIECE, PIECE)):
        if decoder is None:
            decoder = _Decoder(_marked_encoding(raw) or _known(encoding, origin), origin, remarks)
            if decoder.encoding is None and len(_CONTROL.findall(raw[:4096])) > len(raw[:4096]) / 50:
                raise origin.error("this is a binary file, not a table", "Save the data as CSV or Parquet")
            text = decoder.decode(raw, is_last).removeprefix(codecs.BOM_UTF8)
        else:
            text = held + decoder.decode(raw, is_last)
        held = b""
        if b"\r" in text:
            if text.endswith(b"\r") and not is_last:
                text, held = text[:-1], b"\r"
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (zero := text.find(b"\0")) >= 0:
            cure = "The file is damaged, or is not text: export it again"
            raise UndecodableError("there is a zero byte", cure, text.count(b"\n", 0, zero))
        yield (text.removesuffix(b"\x1a") if is_last else text), is_last


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or UTF-16 if every other byte is zero."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and not _CONTROL.search(letters):
            return encoding
    return None


def _known(encoding: str | None, origin: Origin) -> str | None:
    try:
        if encoding is not None:
            "a".encode(encoding)
    except (LookupError, ValueError):
        cure = f'Set encoding in {origin.section} to one such as "utf-8", "cp1252" or "shift_jis"'
        raise origin.error(f'there is no encoding called "{encoding}"', cure) from None
    return encoding


class _Decoder:
    """Recodes to UTF-8. With no encoding given, the first bytes that are not ASCII choose UTF-8 or Windows-1252."""

    def __init__(self, encoding: str | None, origin: Origin, remarks: list[str]) -> None:
        self.encoding, self.remarks = encoding, remarks
        self.decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
        self.is_given = encoding is not None
        self.cure = f'Save the file as UTF-8, or set encoding in {origin.section}, such as "cp1250" or "shift_jis"'

    def decode(self, raw: bytes, is_last: bool) -> bytes:
        if not self.is_given and raw.isascii() and not self.decoder.getstate()[0]:
            return raw
        if not self.is_given and self.encoding == "cp1252" and (foreign := _NOT_WESTERN.search(raw)):
            problem = "the text is neither UTF-8 nor Western European"
            raise UndecodableError(problem, self.cure, raw.count(b"\n", 0, foreign.start()))
        try:
            text = self.decoder.decode(raw, is_last)
            if not text.isascii():
                self.encoding = self.encoding or "utf-8"
            return text.encode()
        except UnicodeError as error:
            valid = raw[: getattr(error, "start", 0)]
            if self.encoding is not None or not valid.decode(errors="ignore").isascii():
                problem = f"the text is not valid {self.encoding or 'utf-8'}"
                raise UndecodableError(problem, self.cure, valid.count(b"\n")) from error
        raw = self.decoder.getstate()[0] + raw
        self.encoding, self.decoder = "cp1252", codecs.getincrementaldecoder("cp1252")()
        if WESTERN not in self.remarks:
            self.remarks.append(WESTERN)
        return self.decode(raw, is_last)
