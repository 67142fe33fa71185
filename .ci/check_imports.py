"""Imports point down the list of layers, and only the named layers may use Prefect, DuckDB and the like."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

# A module belongs to the longest of these that begins its path. Each other package in models/ is a paper's: it has
# the place of PAPERS, and may not import another paper's.
PAPERS = "quantfactor/models"
LAYERS = [
    "cli",
    "flows",
    "flows/runtime",
    "tasks",
    "tasks/portfolios",
    "tasks/studies",
    "tasks/datasets",
    "tasks/inputs",
    "tasks/planning",
    "report",
    "sources",
    "warehouse",
    "schemas",
    "quantfactor/simulate",
    "quantfactor/rolling",
    "quantfactor/registry",
    PAPERS,
    "quantfactor/models/latent",
    "quantfactor/models/sieve",
    "quantfactor/portfolios",
    "quantfactor/sorts",
    "quantfactor/analysis",
    "quantfactor/forecast",
    "quantfactor/study",
    "quantfactor/regression",
    "quantfactor/solver",
    "quantfactor/results",
    "quantfactor/charts",
    "quantfactor/panel",
    "quantfactor/panel/frames",
    "quantfactor/panel/checks",
    "quantfactor/panel/formulas",
    "quantfactor/panel/accounts",
    "quantfactor/panel/daily",
    "quantfactor/panel/characteristics",
    "quantfactor/panel/alignment",
    "quantfactor/panel/calendar",
    "quantfactor/panel/rows",
    "quantfactor",
]
PIPELINE = [layer for layer in LAYERS if "/" not in layer and layer != "quantfactor"]
# The folders that may import each of these packages.
OUTSIDE = {
    "prefect": ("flows/", "tasks/"),
    "duckdb": ("warehouse/", "cli/"),
    "jinja2": ("report/",),
    "matplotlib": ("quantfactor/charts/",),
    "pandera": ("schemas/",),
    "typer": ("cli/",),
}
# It loads each public name on first use, and imports them only for type checkers.
EXEMPT = "quantfactor/__init__.py"
MOST_LOOSE_FILES = 8


def imported(place: str, code: str) -> Iterator[tuple[int, str]]:
    """The line and the installed name of everything that the file at `place` imports."""
    package = ["quantfactor", *place.removeprefix("quantfactor/").split("/")[:-1]]
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else []
            for alias in node.names:
                yield node.lineno, ".".join(filter(None, [*start, node.module, alias.name]))


def layer_of(path: str) -> str:
    return max((layer for layer in LAYERS if f"{path}/".startswith(f"{layer}/")), key=len)


def is_allowed(place: str, name: str) -> bool:
    parts = name.split(".")
    if parts[0] != "quantfactor":
        return place.startswith(OUTSIDE.get(parts[0], ""))
    if len(parts) == 2 and parts[1][0].isupper():
        return place.split("/")[0] in PIPELINE  # A public class, which may live in any layer of the library.
    target = "/".join(parts[1:] if parts[1:] and parts[1] in PIPELINE else parts)
    own, other = layer_of(place.removesuffix(".py")), layer_of(target)
    if own == other == PAPERS:
        return place.split("/")[2] == parts[2]
    return LAYERS.index(own) <= LAYERS.index(other)


def faults(root: Path) -> Iterator[str]:
    if len(list((root / "quantfactor").glob("*.py"))) > MOST_LOOSE_FILES:
        yield f"quantfactor/ has over {MOST_LOOSE_FILES} loose files. Move one into the package of its concept."
    for folder in (*PIPELINE, "quantfactor"):
        for file in sorted((root / folder).rglob("*.py")):
            place = file.relative_to(root).as_posix()
            for line, name in imported(place, file.read_text(encoding="utf-8")):
                if place != EXEMPT and not is_allowed(place, name):
                    yield f"{place}:{line}: {layer_of(place.removesuffix('.py'))} may not import {name}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1] if sys.argv[1:] else "."))) or 0)
