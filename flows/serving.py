"""`quantfactor serve`: check the project, then run the update flow on a schedule."""

import re
from hashlib import sha256
from pathlib import Path

from ..schemas.project import load_project
from .entry import check_files
from .job import Options
from .runtime import serve_flow

_FLOW = "quantfactor.flows.update_flow.update_flow"


def serve(
    path: Path, options: Options, cron: str | None, interval: float | None, timezone: str | None, port: int
) -> None:
    """Run until SIGTERM or Ctrl-C."""
    project = load_project(path)
    check_files(project, options.select(project)[0])
    folder = re.sub(r"[^\w-]", "_", project.file.resolve().parent.name)
    deployment = f"{folder}-{sha256(bytes(project.warehouse)).hexdigest()[:6]}"
    serve_flow(_FLOW, deployment, options.flow_parameters(project), (cron, interval, timezone), project.state, port)
