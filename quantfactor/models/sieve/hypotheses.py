"""Hypotheses on the terms of a basis, and the record of a test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import InputError, suggest
from quantfactor.models.sieve.bases import Design, Polynomial
from quantfactor.models.sieve.splines import BSpline

# The terms of each joint test, by the test's label.
JointTests = dict[str, str | tuple[str, ...]]

_PARTS = {"alpha": "intercept function", "loadings": "loadings"}


@dataclass(frozen=True)
class BootstrapTest:
    """A test that the true value of `estimate` is zero. `p_value` is NaN where the model leaves nothing to test.

    | `name` | `term` | `estimate` |
    |---|---|---|
    | `alpha`, `alpha_time` | None | the summed squares of the intercept's coefficients |
    | `alpha_coefficient` | a term | its coefficient in the intercept |
    | `loadings` | a characteristic | the summed squares of its terms' loadings |
    | `alpha_joint`, `loadings_joint` | a label | the summed squares of its terms' coefficients |
    | `alpha_linear`, `loadings_linear` | a characteristic, or None for all | the squared distance from a line's |

    `statistic` is `estimate` over `std_error` where there is one. Otherwise it is `estimate` times the size of the
    sample: the number of periods if those are resampled, or else the mean number of entities.
    """

    name: str
    term: str | None
    estimate: float
    std_error: float
    statistic: float
    p_value: float

    @property
    def null(self) -> str:
        part, _, kind = self.name.partition("_")
        if self.name == "alpha":
            return "the intercept function is zero"
        if kind == "time":
            return "the intercept function is zero on average over time"
        if kind == "linear":
            return f"{self.term or 'every characteristic'} enters the {_PARTS[part]} linearly"
        if kind == "joint":
            return f'the terms "{self.term}" are absent from the {_PARTS[part]}'
        return f"{self.term} is absent from the {_PARTS[part]}"


def p_value_lines(heading: str, tests: Sequence[BootstrapTest]) -> str | None:
    """A paragraph of a summary, with a line for each test that has a p-value."""
    lines = [f"  p = {test.p_value:.3f}  {test.null}" for test in tests if not np.isnan(test.p_value)]
    return "\n".join([heading, *lines]) if lines else None


def chosen_terms(design: Design, names: Sequence[str], wanted: str | Sequence[str]) -> Mask:
    """Mark the `wanted` terms. A characteristic's name stands for all its terms, unless it is a term itself."""
    terms, groups = design.terms(names), design.groups(names)
    marked = np.zeros(len(terms), np.bool_)
    for each in [wanted] if isinstance(wanted, str) else wanted:
        if each not in terms and each not in groups:
            raise InputError(f'A joint test names "{each}", which is no term of the basis. {suggest(each, terms)}')
        marked[terms.index(each) if each in terms else groups[each]] = True
    if not marked.any():
        raise InputError(f'A joint test has no terms. Give at least one, such as "{terms[-1]}".')
    return marked


def absence(chosen: Mask, measured: Mask) -> Floats:
    """The restrictions that the `chosen` terms are zero: orthonormal rows, with a column for each `measured` term."""
    return np.asarray(np.eye(measured.sum())[chosen[measured]])


def characteristic_absences(design: Design, names: Sequence[str], measured: Mask) -> dict[str, Floats]:
    """For each characteristic that has a measured term, the restrictions that it is absent."""
    each = {name: absence(design.columns(names, [at]), measured) for at, name in enumerate(names)}
    return {name: rows for name, rows in each.items() if len(rows)}


def joint_absences(
    design: Design, names: Sequence[str], tests: Mapping[str, str | Sequence[str]] | None, measured: Mask
) -> dict[str, Floats]:
    """The restrictions of each joint test, by its label."""
    return {label: absence(chosen_terms(design, names, own), measured) for label, own in (tests or {}).items()}


def linearities(design: Design, names: Sequence[str], measured: Mask) -> dict[str, Floats]:
    """For each characteristic whose measured terms can bend, the restrictions that its curve is a straight line."""
    if isinstance(design.basis, BSpline):
        lines = design.basis.lines(len(names))
    elif isinstance(design.basis, Polynomial):
        lines = [np.eye(design.basis.degree)[0]] * len(names)
    else:
        return {}
    found = {}
    for at, (name, line) in enumerate(zip(names, lines, strict=True)):
        own = design.columns(names, [at])
        if (own & measured).sum() > 1:
            found[name] = null_space(line[None, measured[own]]).T @ absence(own, measured)
    return found
