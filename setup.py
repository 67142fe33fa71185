"""Find the packages, so that a new one needs no entry here. All else is in pyproject.toml."""

from setuptools import find_namespace_packages, setup

# Everything installs under one name, because users' own Prefect projects also have flows/ and tasks/.
PIPELINE = ["cli", "flows", "report", "schemas", "sources", "tasks", "warehouse"]
FOLDERS = {"quantfactor": "quantfactor"} | {f"quantfactor.{folder}": folder for folder in PIPELINE}

inner = [f"{name}.{each}" for name, folder in FOLDERS.items() for each in find_namespace_packages(folder)]
setup(package_dir=FOLDERS, packages=[*FOLDERS, *inner])
