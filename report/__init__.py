"""The HTML report. It reads only the public tables, and shows the query behind everything that it draws."""

from .page import write_report

__all__ = ["write_report"]
