"""Tell the kind of a file from its first bytes."""

import re
from enum import Enum


class Kind(Enum):
    """A kind of file, as a message calls it."""

    TEXT = "text"
    GZIP = "a gzip file"
    ZIP = "a zip archive or an Excel workbook"
    PARQUET = "a Parquet file"
    STATA = "a Stata file"
    SAS = "a SAS file"
    XPORT = "a SAS transport file"
    R = "an R data file"
    CPORT = "a SAS CPORT file"
    OLD_EXCEL = "an Excel workbook in the old .xls format, or one with a password"
    SPSS = "an SPSS file"
    PDF = "a PDF document"
    BZIP2 = "a bzip2 archive"
    XZ = "an xz archive"
    ZSTANDARD = "a Zstandard archive"
    SEVEN_ZIP = "a 7-Zip archive"
    RAR = "a RAR archive"
    TAR = "a tar archive"
    ARROW = "an Arrow file"


_SIGNATURES = {
    Kind.GZIP: rb"\x1f\x8b",
    Kind.ZIP: rb"PK\x03\x04|PK\x05\x06",
    Kind.PARQUET: rb"PAR1",
    # Before Stata 13 there is no mark: only the format's number, the byte order and a 1.
    Kind.STATA: rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    Kind.SAS: rb"\x00{12}\xc2\xea\x81\x60",
    Kind.XPORT: rb"HEADER RECORD\*{7}LIB",
    # A workspace, and then one object in each of R's three forms.
    Kind.R: rb"RD[XBA][23]\r?\n[XBA]\r?\n|X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}|A\r?\n[23]\r?\n\d{6}\r?\n",
    Kind.CPORT: rb"\*\*COMPRESSED\*\*",
    Kind.OLD_EXCEL: rb"\xd0\xcf\x11\xe0",
    Kind.SPSS: rb"\$FL[23]@",
    Kind.PDF: rb"%PDF",
    Kind.BZIP2: rb"BZh[1-9]1AY",
    Kind.XZ: rb"\xfd7zXZ",
    Kind.ZSTANDARD: rb"\x28\xb5\x2f\xfd",
    Kind.SEVEN_ZIP: rb"7z\xbc\xaf",
    Kind.RAR: rb"Rar!\x1a",
    Kind.TAR: rb"(?s).{257}ustar(?:\x00|  \x00)",
    Kind.ARROW: rb"ARROW1",
}


def kind_of(start: bytes) -> Kind:
    """The kind of file that starts with these 512 bytes. A file with no known signature is text."""
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), Kind.TEXT)
