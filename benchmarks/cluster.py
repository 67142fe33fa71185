"""How far a Dask cluster can speed the full-size job before its one writer limits it.

The first run goes one step at a time. Each step that a worker could take is timed, and so is sending its arguments to
a real worker on this machine and fetching a result of its size. The rest of the time is the driver's.
"""

import argparse
import pickle
import time
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from benchmarks.full_size import project, write_parquet
from quantfactor.flows.job import Options
from quantfactor.flows.pipeline import update
from quantfactor.flows.runtime.cluster import dask_workers
from quantfactor.flows.runtime.executor import DirectExecutor, usable_cores
from quantfactor.schemas.project import load_project
from quantfactor.tasks.steps import Call, Outcome, perform

WORKERS = (2, 4, 8, 16, 64)
GIGABIT_BYTES = 125e6


@dataclass
class Stopwatch:
    """Stands where the workers would. It claims as many `threads` as the chunks should be cut for."""

    client: Any
    threads: int = 8
    n_tasks: int = 0
    n_bytes: int = 0
    computing: float = 0
    sending: float = 0

    def submit(self, call: Call[Outcome]) -> Future[Outcome]:
        done: Future[Outcome] = Future()
        started = time.perf_counter()
        done.set_result(perform(call))
        computed = time.perf_counter()
        sent, size = pickle.dumps(call), len(pickle.dumps(done.result()))
        self.client.submit(lambda _, n: bytes(n), sent, size, pure=False).result()
        self.n_tasks, self.n_bytes = self.n_tasks + 1, self.n_bytes + len(sent) + size
        self.computing += computed - started
        self.sending += time.perf_counter() - computed
        return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, default=549)
    parser.add_argument("--stocks", type=int, default=4_000)
    size = parser.parse_args()
    with project(write_parquet, size.months, size.stocks) as folder, dask_workers("local", 1, False) as workers:
        watch, started = Stopwatch(workers.client), time.perf_counter()
        with closing(DirectExecutor(usable_cores(), watch)) as executor:
            update(load_project(folder), Options(threads=usable_cores()), executor)
        driving = time.perf_counter() - started - watch.computing - watch.sending
    print(f"{watch.n_tasks} tasks compute for {watch.computing:.0f} s, and the driver works for {driving:.0f} s.")
    print(f"Their {watch.n_bytes / 1e9:.1f} GB take {watch.sending:.0f} s to send and fetch on this machine.")
    print("Estimated speed against one worker, if nothing overlaps:")
    for name, sending in (("here", watch.sending), ("at 1 Gbit/s", max(watch.sending, watch.n_bytes / GIGABIT_BYTES))):
        serial = driving + sending
        gains = {n: (serial + watch.computing) / (serial + watch.computing / n) for n in WORKERS}
        row = "".join(f"{n:4} workers {gain:.1f}" for n, gain in gains.items())
        print(f"{name:12}{row}   limit {1 + watch.computing / serial:.1f}")


if __name__ == "__main__":
    main()
