"""Imports point down the list of layers, and the library knows nothing of Prefect, DuckDB or the pipeline."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

LAYERS = ["cli", "flows", "tasks", "report", "sources", "warehouse", "schemas", "quantfactor"]
# The layers that may import each of these packages.
OUTSIDE = {
    "prefect": {"flows", "tasks"},
    "duckdb": {"warehouse", "cli"},
    "jinja2": {"report"},
    "matplotlib": {"quantfactor"},
    "pandera": {"schemas"},
    "typer": {"cli"},
}
# `quantfactor.run` and `quantfactor.read` are loaded on first use, and named here for type checkers alone.
EXEMPT = {("quantfactor/__init__.py", f"quantfactor.flows.{name}") for name in ("read", "run")}


def imported(file: Path, root: Path) -> Iterator[tuple[int, str]]:
    """The line and the installed name of everything that `file` imports."""
    package = list(file.relative_to(root).parent.parts)
    package = package if package[0] == "quantfactor" else ["quantfactor", *package]
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else []
            for alias in node.names:
                yield node.lineno, ".".join(filter(None, [*start, node.module, alias.name]))


def faults(root: Path) -> Iterator[str]:
    for position, layer in enumerate(LAYERS):
        for file in sorted((root / layer).rglob("*.py")):
            place = file.relative_to(root).as_posix()
            for line, name in imported(file, root):
                top, second, *_ = [*name.split("."), ""]
                points_up = top == "quantfactor" and second in LAYERS[:position]
                if (points_up or layer not in OUTSIDE.get(top, {layer})) and (place, name) not in EXEMPT:
                    yield f"{place}:{line}: {layer} may not import {name}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1] if sys.argv[1:] else "."))) or 0)
