"""The one definition of an update: ingest, validate, rank, estimate or sort, forecast, score, evaluate, publish."""

from collections import Counter
from contextlib import closing

import scipy.linalg  # noqa: F401 - loads the BLAS that the kernels use, so that the limit on its threads reaches it
from threadpoolctl import threadpool_limits

from ..schemas.project import Project
from ..tasks.evaluate import Yardsticks
from ..tasks.publish import publish
from ..tasks.schedule import StudyPlan
from ..warehouse import overview
from ..warehouse.publishing import Draft
from .evaluating import find_yardsticks, update_evaluations
from .executor import Executor
from .fitting import fit, plan_work
from .job import Job, Options
from .loading import load
from .scoring import update_scores
from .summary import RunSummary, describe_dataset, describe_study


def update(project: Project, options: Options, executor: Executor) -> RunSummary:
    """Bring the warehouse up to date.

    Every dataset is loaded before anything is fitted, and every study planned that does not read others' outputs.
    """
    started_at = overview.now()
    datasets, studies = options.select(project)
    with closing(Draft(project.warehouse, options.threads)) as draft, threadpool_limits(1):
        job = Job(project, options, executor, draft.connection)
        loaded = {name: load(job, name) for name in datasets}
        plans, yardsticks = dict[str, StudyPlan](), dict[str, Yardsticks | None]()
        n_fitted = {name: Counter[str]() for name in studies}
        for reads_outputs in (False, True):
            wave = {
                name: plan
                for name in studies
                if bool(project.studies[name].study.outputs) == reads_outputs
                and (plan := plan_work(job, name, loaded[project.studies[name].dataset]))
            }
            plans |= wave
            yardsticks |= {name: find_yardsticks(job, plan) for name, plan in wave.items()}
            n_fitted |= {name: fit(job, plan) for name, plan in wave.items()}
        for name, plan in plans.items():
            update_scores(job, plan)
            n_fitted[name]["evaluation"] = update_evaluations(job, plan, yardsticks[name])

        lines = [
            describe_dataset(job.connection, name, each.n_changed, each.n_revised) for name, each in loaded.items()
        ]
        lines += [describe_study(job.connection, project, name, counts) for name, counts in n_fitted.items()]
        total = sum(n_fitted.values(), Counter[str]())
        record = (started_at, project.written, total, studies, executor.flow_run_id)
        run_id = executor.call(publish, project.warehouse.name, draft, *record)
    return RunSummary(run_id, project.warehouse, total["period"], total["window"], total["forecast"], "\n".join(lines))
