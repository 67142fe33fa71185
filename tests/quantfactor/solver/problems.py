"""Seeded generators of hard problems."""

from dataclasses import dataclass, field

import numpy as np
from scipy.stats import rankdata


@dataclass
class Problem:
    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None = None
    quantiles: list[float] = field(default_factory=lambda: [0.01, 0.25, 0.5, 0.9])


def continuous(rng, n, p):
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    return Problem(x, x @ rng.normal(size=p) + rng.standard_t(3, n))


def no_intercept(rng, n, p):
    x = rng.normal(size=(n, p)) * (rng.random((n, 1)) < 0.9)
    return Problem(x, x @ rng.normal(size=p) + rng.exponential(size=n))


def heavy_tails(rng, n, p):
    x = np.column_stack([np.ones(n), rng.standard_cauchy((n, p - 1))])
    return Problem(x, rng.standard_cauchy(n) * (1 + np.abs(x[:, -1])))


def whole_numbers(rng, n, p):
    x = np.column_stack([np.ones(n), rng.integers(0, 3, (n, p - 1))])
    return Problem(x, rng.integers(-2, 3, n).astype(float))


def decimals(rng, n, p):
    """Ties that hold in decimal arithmetic, and only nearly in binary."""
    x = np.column_stack([np.ones(n), rng.integers(0, 5, (n, p - 1)) / 10])
    return Problem(x, np.round(x @ rng.integers(-3, 4, p) + rng.integers(-1, 2, n) / 10, 1))


def zero_returns(rng, n, p):
    """Powers of tied ranks, and a response that is often exactly zero."""
    ranks = rankdata(rng.integers(0, max(4, n // 5), (n, p // 3 + 1)), axis=0) / n - 0.5
    x = np.column_stack([np.ones(n), ranks, ranks**2, ranks**3])[:, :p]
    return Problem(x, 0.05 * rng.standard_t(3, n) * (rng.random(n) < rng.uniform(0.05, 0.9)))


def groups(rng, n, p):
    """An intercept with a full set of dummies."""
    dummies = np.eye(p)[rng.integers(0, p, n)]
    return Problem(np.column_stack([np.ones(n), dummies]), rng.normal(size=n))


def two_way_groups(rng, n, p):
    size = p // 2 + 1
    dummies = [np.eye(size)[rng.integers(0, size, n), 1:] for _ in range(2)]
    return Problem(np.column_stack([np.ones(n), *dummies]), np.round(rng.normal(size=n), rng.integers(0, 4)))


def rare_dummies(rng, n, p):
    """Dummies on one to four rows, which lie far from the rest."""
    problem = continuous(rng, n, p)
    for column in range(p // 2 + 1, p):
        members = rng.choice(n, rng.integers(1, 5))
        problem.x[:, column] = np.isin(np.arange(n), members)
        problem.y[members] += 100 * rng.normal(size=len(members))
    return problem


def dependent_columns(rng, n, p):
    problem = continuous(rng, n, p)
    extra = np.column_stack([problem.x @ rng.normal(size=p), np.zeros(n), problem.x[:, -1]])
    problem.x = rng.permutation(np.column_stack([problem.x, extra]), axis=1)
    return problem


def repeated_rows(rng, n, p):
    problem = continuous(rng, max(p + 1, n // 4), p)
    draw = rng.integers(0, len(problem.y), n)
    return Problem(problem.x[draw], problem.y[draw])


def exact_fit(rng, n, p):
    """Most rows, or all, lie on one plane up to rounding."""
    x = continuous(rng, n, p).x
    return Problem(x, x @ rng.normal(size=p) + rng.normal(size=n) * (rng.random(n) < rng.choice([0, 0.3])))


def nearly_square(rng, n, p):
    return continuous(rng, p + rng.integers(0, 3), p)


def zero_weights(rng, n, p):
    problem = whole_numbers(rng, n, p) if rng.random() < 0.5 else continuous(rng, n, p)
    problem.weights = rng.poisson(1, n).astype(float)
    problem.weights[:p] += 1
    return problem


def value_weights(rng, n, p):
    problem = zero_returns(rng, n, p)
    problem.weights = rng.lognormal(0, 2.5, n)
    return problem


def far_tails(rng, n, p):
    """Under one row is expected beyond the quantile."""
    problem = continuous(rng, n, p)
    problem.quantiles = [1e-6, 0.3 / n, 1 - 0.3 / n]
    return problem


def sorted_trend(rng, n, p):
    """A polynomial in time, with a seasonal response that evenly spaced samples misjudge."""
    time = np.linspace(0, 1, n)
    return Problem(np.vander(time, min(p, 6), increasing=True), np.cumsum(rng.normal(size=n)) + 50 * (np.arange(n) % 2))


def nearly_dependent(rng, n, p):
    """Columns that agree in their first two to six digits. Not in KINDS, as rounding moves its fit further."""
    problem = continuous(rng, n, p)
    problem.x[:, 1:] = rng.normal(size=(n, 1)) + problem.x[:, 1:] * 10 ** -rng.uniform(2, 6)
    return problem


def sparse_binary(rng, n, p):
    """A response of zeros and ones on overlapping dummies: nearly every vertex is degenerate."""
    x = np.column_stack([np.ones(n), rng.random((n, p - 1)) < rng.uniform(0.02, 0.5)])
    return Problem(x, (rng.random(n) < 0.5).astype(float))


def constant_response(rng, n, p):
    """Every row lies on the fit."""
    return Problem(zero_returns(rng, n, p).x, np.full(n, rng.choice([0, 0.1, -7])))


def nearly_tied(rng, n, p):
    """Ties blurred by anything from one rounding error to a million."""
    problem = whole_numbers(rng, n, p)
    problem.y += rng.normal(size=n) * 10 ** -rng.uniform(10, 16)
    return problem


def nearly_tied_design(rng, n, p):
    """Rows that are equal in their first 6 to 16 digits."""
    problem = whole_numbers(rng, n, p)
    problem.x[:, 1:] *= 1 + rng.normal(size=(n, p - 1)) * 10 ** -rng.uniform(6, 16)
    return problem


def leverage(rng, n, p):
    """One cell of the design is up to 1e12 times the others."""
    problem = continuous(rng, n, p) if rng.random() < 0.5 else whole_numbers(rng, n, p)
    problem.x[rng.integers(n), -1] = 10 ** rng.uniform(4, 12)
    return problem


def skewed_sizes(rng, n, p):
    """Regressors that span ten orders of magnitude, as unranked market values do."""
    x = np.column_stack([np.ones(n), rng.lognormal(0, 4, (n, p - 1))])
    return Problem(x, np.round(rng.standard_t(2, n), 1))


KINDS = [
    continuous,
    no_intercept,
    heavy_tails,
    whole_numbers,
    decimals,
    zero_returns,
    groups,
    two_way_groups,
    rare_dummies,
    dependent_columns,
    repeated_rows,
    exact_fit,
    nearly_square,
    zero_weights,
    value_weights,
    far_tails,
    sorted_trend,
    sparse_binary,
    constant_response,
    nearly_tied,
    nearly_tied_design,
    leverage,
    skewed_sizes,
]


def generate(kind, seed, most_rows=1500, most_columns=14):
    """A problem of this kind and of a random size."""
    rng = np.random.default_rng(seed)
    p = int(rng.integers(1, most_columns + 1))
    n = int(np.exp(rng.uniform(np.log(p + 4), np.log(most_rows))))
    return kind(rng, n, p)


def blurred(seed):
    """A small tied problem whose design, and at times its response, is blurred from the 8th to 15th digit on."""
    rng = np.random.default_rng(seed)
    p = rng.integers(2, 9)
    kind = [whole_numbers, two_way_groups, repeated_rows, sparse_binary, decimals][seed % 5]
    problem = kind(rng, int(p + np.exp(rng.uniform(0, 5))), p)
    blur = 10 ** -rng.uniform(8, 15)
    problem.x = problem.x * (1 + rng.normal(size=problem.x.shape) * blur)
    if seed % 3 == 0:
        problem.y = problem.y + rng.normal(size=len(problem.y)) * 10 ** -rng.uniform(8, 15)
    order = rng.permutation(len(problem.y))
    return Problem(problem.x[order], problem.y[order])
