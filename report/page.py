"""Rendering the contents as HTML, within a size that can be mailed, and writing the file."""

import os
from collections.abc import Iterator, Sequence
from importlib.resources import files
from itertools import count
from pathlib import Path
from uuid import uuid4

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from quantfactor.charts.svg import inline_svg
from quantfactor.errors import InputError

from ..warehouse.connection import reading
from .contents import Section, find_contents
from .database import Database

# With the summary, the file then stays under 10 MB.
MOST_BYTES = 8_000_000
# The newest of the tables that the report reads.
_NEEDED = {"provenance", "period_scores", "source_log", "slopes", "forecast_outcomes"}


def write_report(warehouse: Path, output: Path, title: str) -> None:
    """Replace `output` in one step, so that a reader never sees half a report and a failure leaves the old one."""
    if output.resolve() == warehouse.resolve():
        raise InputError(f"{output} is the warehouse. Give the report another name.")
    partial = output.with_name(f".{uuid4().hex}.partial")
    try:
        # The file is opened before the slow rendering, so that a bad path is refused at once.
        with partial.open("x", encoding="utf-8", errors="replace") as file:
            file.write(_render(warehouse, title))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(output)
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}. Give the report another place.") from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def _render(warehouse: Path, title: str) -> str:
    templates = _templates()
    with reading(warehouse) as connection:
        database = Database(connection)
        if not set(database.ask("SHOW TABLES").rows["name"]) >= _NEEDED:
            raise InputError(
                f"{warehouse} was written by an earlier quantfactor, and lacks tables that the report reads.\n"
                "Bring it up to date with `quantfactor run`."
            )
        contents = find_contents(database)
        sections = list(_within_limit(templates, contents.sections))
    return templates.get_template("page.html").render(title=title, contents=contents, sections=sections)


def _templates() -> Environment:
    folder, numbers = files(__package__) / "templates", count(1)
    templates = Environment(
        loader=FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["svg"] = lambda chart: Markup(inline_svg(chart, f"chart-{next(numbers)}"))
    return templates


def _within_limit(templates: Environment, sections: Sequence[Section]) -> Iterator[Markup]:
    """Each section's HTML, with no charts or tables once `MOST_BYTES` are used. Datasets get their space first."""
    template = templates.get_template("section.html")
    room, written = MOST_BYTES, dict[str, str]()
    for section in sorted(sections, key=lambda each: each.kind != "Dataset"):
        if room > 0:
            written[section.anchor] = template.render(section=section, fits=True)
            room -= len(written[section.anchor].encode(errors="replace"))
        if room <= 0:
            written[section.anchor] = template.render(section=section, fits=False)
    return (Markup(written[section.anchor]) for section in sections)
