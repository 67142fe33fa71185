"""One reader per outside format, over one shared reader of tabular files."""

from .formats import open_source
from .guess import guess_settings
from .source import Layout, Source

__all__ = ["Layout", "Source", "guess_settings", "open_source"]
