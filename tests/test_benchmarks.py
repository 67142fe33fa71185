"""The benchmarks are too slow to run here, but a name that they import must not vanish unnoticed."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

FILES = sorted((Path(__file__).parents[1] / "benchmarks").rglob("*.py"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_what_a_benchmark_imports_from_quantfactor_exists(file):
    imports = [node for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.ImportFrom)]
    for node in imports:
        if node.module.split(".")[0] == "quantfactor":
            module = import_module(node.module)
            for name in (each.name for each in node.names):
                assert hasattr(module, name) or import_module(f"{node.module}.{name}")
