"""The update flow: the order of work, and who executes it."""

from .entry import run

__all__ = ["run"]
