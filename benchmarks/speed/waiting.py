"""What a newcomer sits through, by the wall clock: a first and a second demo, and the commands that only look."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.speed.timing import Lines, Options, duration

_COMMAND = str(Path(sys.executable).with_name("quantfactor"))


def measure(options: Options) -> Lines:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        settings = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        settings |= {"NUMBA_CACHE_DIR": str(folder / "kernels"), "PREFECT_HOME": str(folder / "prefect")}

        def seconds(where: Path, *words: str) -> float:
            start = time.perf_counter()
            subprocess.run([_COMMAND, *words], cwd=where, env=settings, capture_output=True, check=True)
            return time.perf_counter() - start

        yield f"demo, with nothing compiled: {duration(seconds(folder, 'demo'))}"
        yield f"demo again: {duration(seconds(folder, 'demo'))}"
        yield f"demo in a new folder: {duration(seconds(folder, 'demo', 'other'))}"
        yield f"the same with --direct: {duration(seconds(folder, 'demo', 'direct', '--direct'))}"
        for words in (["--help"], ["sql", "FROM runs"], ["status"]):
            yield f"{words[0]}: {duration(min(seconds(folder / 'demo', *words) for _ in range(options.repeats)))}"
