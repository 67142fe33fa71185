"""Readers of data files: one for each format, all built on the table reader in `tabular`."""

from .formats import open_source
from .source import Layout, Source

__all__ = ["Layout", "Source", "open_source"]
