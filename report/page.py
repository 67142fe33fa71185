"""Setting the contents in the template, within a size that can be mailed, and putting the file in its place."""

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
from .source import Source

# With the summary, the file then stays under 10 MB.
MOST_BYTES = 8_000_000
# The newest of the tables that the report reads.
_NEEDED = {"provenance", "period_scores", "source_log", "slopes", "forecast_outcomes"}


def write_report(warehouse: Path, output: Path, title: str) -> None:
    """A reader of `output` sees the old report or the new one, and a failure leaves the old."""
    if output.resolve() == warehouse.resolve():
        raise InputError(f"{output} is the warehouse. Give the report another name.")
    partial = output.with_name(f".{uuid4().hex}.partial")
    try:
        # It is opened first, so that a bad path costs no wait.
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
    with reading(warehouse) as connection:
        source, templates = Source(connection), _templates()
        if not set(source.ask("SHOW TABLES").rows["name"]) >= _NEEDED:
            raise InputError(
                f"{warehouse} was written by an earlier quantfactor, and lacks tables that the report reads.\n"
                "Bring it up to date with `quantfactor run`."
            )
        contents = find_contents(source)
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
    """In their order. Datasets have the first claim on the room, since every study rests on them."""
    template, room, written = templates.get_template("section.html"), MOST_BYTES, dict[str, str]()
    for section in sorted(sections, key=lambda each: each.kind != "Dataset"):
        if room > 0:
            written[section.anchor] = template.render(section=section, fits=True)
            room -= len(written[section.anchor].encode(errors="replace"))
        if room <= 0:
            written[section.anchor] = template.render(section=section, fits=False)
    return (Markup(written[section.anchor]) for section in sections)
