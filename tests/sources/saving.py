"""The bytes of archives, workbooks and statistical files, as the usual libraries write them."""

import csv
import io
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
import pyreadstat


def zipped(members: dict[str, str | bytes], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def workbook(hidden: Sequence[str] = (), **sheets: Sequence[Sequence[Any]]) -> bytes:
    """A cell is a value, or a value and its number format."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for number, row in enumerate(rows, 1):
            for column, cell in enumerate(row, 1):
                if isinstance(cell, tuple):
                    sheet.cell(number, column, cell[0]).number_format = cell[1]
                elif cell is not None:
                    sheet.cell(number, column, cell)
    book.save(content)
    return content.getvalue()


def in_workbook(text: str) -> bytes:
    """The cells of a CSV file, as text in a sheet."""
    return workbook(a=[[cell or None for cell in row] for row in csv.reader(io.StringIO(text))])


def edited(content: bytes, old: bytes, new: bytes) -> bytes:
    """A workbook with some XML that openpyxl would not write."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in member for member in members.values())
    return zipped({name: member.replace(old, new) for name, member in members.items()})


def stata(frame: pd.DataFrame, **options: Any) -> bytes:
    content = io.BytesIO()
    frame.to_stata(content, write_index=False, **options)
    return content.getvalue()


def readstat(kind: str, frame: pd.DataFrame, **options: Any) -> bytes:
    """`kind` is "dta" or "xport"."""
    with tempfile.TemporaryDirectory() as folder:
        getattr(pyreadstat, f"write_{kind}")(frame, path := Path(folder, "file"), **options)
        return path.read_bytes()
