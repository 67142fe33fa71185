"""Refreshing the report after a run, where the project asks for one."""

from ..schemas.location import project_title
from ..schemas.project import Project
from ..tasks.reporting import report
from ..warehouse.failures import describe
from .runtime import Executor, track


def refresh_report(project: Project, executor: Executor, progress: bool) -> list[str]:
    """Write the report, and return lines for the summary. The run is already published, so an error only warns."""
    if project.report is None:
        return []
    try:
        with track("Writing the report", None, progress):
            executor.call(report, project.report.name, project.warehouse, project.report, project_title(project.file))
    except Exception as error:
        return [f"warning: the report was not refreshed. {describe(error)}\n  Try again with `quantfactor report`."]
    return [f"The report is in {project.report}"]
