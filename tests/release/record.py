"""Record a release's interface. In a checkout of the release, run: python -m tests.release.record

The record is made once, and never changed. It lists what the release's manual names.
"""

import dataclasses
import json
import pkgutil
import re
import tempfile
from datetime import date
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

import quantfactor as qf
from quantfactor.registry import MODELS
from quantfactor.schemas.binding import hints_of, keys_of
from quantfactor.schemas.dataset import DatasetSettings
from quantfactor.schemas.evaluation import EvaluationSettings
from quantfactor.simulate import simulate_market
from tests.release import usage
from tests.workspace import Workspace

ROOT = Path(__file__).parents[2]
# A key is recorded with each of its own choices, and with the first value of each type here that it accepts.
VALUES = [True, False, 2, 1, 0, 12, 0.05, 0.9, [0.25, 0.75], [2], ["momentum"], ["rates"], ["other"]]
VALUES += [199, [0.1, 0.5, 0.9], "rates", "other", "momentum", "fred-md", "name.html"]
# The required keys of an inner table, and the keys that others need beside them.
NEEDS = {"files": ["absent.csv"], "dataset": "rates", "source": "fred-md", "study": "other"}
BESIDE = [{}, {"weighting": "value"}, {"basis": "spline"}, {"method": "bayes"}, {"rebalance": "annual"}]
BESIDE += [{"n_portfolios": "inference"}, {"variance": "newey_west"}, {"controls": ["beta"]}, {"by": ["size", "beta"]}]


def is_table(hint):
    return isinstance(hint, type) and (dataclasses.is_dataclass(hint) or issubclass(hint, BaseModel))


def candidates(hint):
    """Pairs of a label and a value. Of the values that share a label, one is enough."""
    if get_origin(hint) is Literal:
        yield from ((repr(choice), choice) for choice in get_args(hint))
    elif is_table(hint):
        keys, hints = keys_of(hint), hints_of(hint)
        needed = {key: NEEDS[key] for key, is_required in keys.items() if is_required}
        for key in keys:
            for label, value in [*candidates(hints[key]), *((type(each).__name__, each) for each in VALUES)]:
                yield f"{key} {label}", needed | {key: value}
    else:
        for inner in get_args(hint):
            yield from candidates(inner)


def accepted(workspace, section, kind):
    found = {}
    for label, own in candidates(kind):
        for beside in BESIDE if section in MODELS and label not in found else [{}]:
            settings = beside | {key: value for key, value in own.items() if key != "files" or section != "dataset"}
            if label not in found and usage.accepts(workspace, usage.project(section, settings)):
                found[label] = settings
    lacking = set(keys_of(kind)).difference({"files", "spans"}, *found.values())
    assert not lacking, f"No value was accepted for {lacking} of {section}. Add one to VALUES."
    return list(found.values())


def keys(workspace):
    @dataclasses.dataclass
    class AnyStudy:
        window: Literal["expanding", "full"] = "full"
        step: int = 1
        evaluate: EvaluationSettings | None = None

    found = {"top": [{"warehouse": "name.duckdb"}, {"report": "name.html"}]}
    found["dataset"] = accepted(workspace, "dataset", DatasetSettings)
    spans = {"reversal": 2, "momentum": 6, "momentum_skip": 2, "volatility": 6, "beta": 6, "ewma_decay": 0.9}
    derived = ["size", "momentum", "reversal", "volatility", "ewma_volatility", "beta", "industry_momentum"]
    found["dataset"] += [{"spans": spans, "derive": derived, "industries": "absent.csv"}, {"transform": {"GDP": 5}}]
    found |= {name: accepted(workspace, name, model) for name, model in MODELS.items()}
    found["qfa"] += [*accepted(workspace, "qfa", AnyStudy), {"start": str(date(2000, 1, 31))}]
    found["sort"].append({"evaluate": {"observed_factors": ["rates"], "factor_studies": ["other"]}})
    return found


def record(workspace):
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md") if page.stem != "architecture")
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", manual, re.DOTALL))))
    names = [f"quantfactor.{name}" for name in qf.__all__]
    names += re.findall(r"`(quantfactor(?:\.\w+){2,})`", (ROOT / "docs" / "python.md").read_text("utf-8"))
    things = {name: pkgutil.resolve_name(name) for name in names}
    errors = {name: each for name, each in things.items() if isinstance(each, type) and issubclass(each, Exception)}
    del things["quantfactor.Panel"]
    interface = {
        "calls": {name: usage.parameters(each) for name, each in things.items() if name not in errors},
        "errors": {name: [base.__name__ for base in each.__mro__[1:-3]] for name, each in errors.items()},
        "attributes": {
            name: {key: usage.member(getattr(each, key)) for key in dir(each) if key in words and key[0] != "_"}
            for name, each in usage.objects().items()
            if not hasattr(each, "columns")
        },
        "frames": {name: list(each.columns) for name, each in usage.objects().items() if hasattr(each, "columns")},
        "flags": {command: usage.flags(workspace, command) for command in usage.COMMANDS},
        "keys": keys(workspace),
    }
    workspace.write(simulate_market(20, 6).rows).configure().run()
    status = json.loads(workspace.command("status", "--format", "json").stdout)
    return interface | {"tables": usage.columns(workspace), "status": list(status)}


def as_lines(value, depth):
    """JSON with one line for each item at `depth`."""
    if not depth or not isinstance(value, dict):
        return json.dumps(value)
    return "{\n" + ",\n".join(f"{json.dumps(key)}: {as_lines(item, depth - 1)}" for key, item in value.items()) + "\n}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        text = as_lines(record(Workspace(Path(folder))), 2)
    Path(__file__).with_name(f"{qf.__version__}.json").write_text(text + "\n", "utf-8")
