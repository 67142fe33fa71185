"""The bootstrap tests of Kelly, Pruitt and Su: refit to managed returns that obey the null."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quantfactor.arrays import Floats, Positions
from quantfactor.models.ipca.alternation import Alternation
from quantfactor.models.ipca.moments import Moments
from quantfactor.models.ipca.solution import Estimate
from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.blocks import block_starts, unshrunk
from quantfactor.models.sieve.hypotheses import BootstrapTest, JointTests, characteristic_absences, joint_absences

# A draw's statistic is only compared with the sample's, so it needs few digits.
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 200
# In a period that measures too few of the other terms, a null leaves the factors undetermined.
_RIDGE = 1e-10
# The draws are refitted in blocks whose largest array has about this many numbers.
_NUMBERS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class WildBootstrap:
    """A draw multiplies each period's residuals by a random sign. See docs/ipca.md."""

    moments: Moments
    estimate: Estimate
    alternation: Alternation
    n_draws: int
    seed: int

    def tests(self, design: Design, names: Sequence[str], joint: JointTests | None) -> tuple[BootstrapTest, ...]:
        """Alpha's test if the model has one, then each characteristic's, and then the `joint` ones."""
        tests = [self._alpha_test()] if self.alternation.has_alpha else []
        for name, absences in (
            ("loadings", characteristic_absences(design, names, self.moments.terms)),
            ("loadings_joint", joint_absences(design, names, joint, self.moments.terms)),
        ):
            tests += [self._loadings_test(name, term, rows) for term, rows in absences.items()]
        return tuple(tests)

    def _alpha_test(self) -> BootstrapTest:
        alpha, loadings = self.estimate.alpha, self.estimate.loadings
        drawn = None
        if self._has_residuals and len(alpha) > loadings.shape[1]:
            null = replace(self.estimate, alpha=np.zeros_like(alpha))
            # Under the null, the estimate of alpha is part of the noise.
            noise = self._residuals + self._expected(self.estimate) - self._expected(null)
            blocks = np.searchsorted(block_starts(len(noise)), np.arange(len(noise)), side="right") - 1
            drawn = self._refit(null, noise, blocks)[:, :, -1:]
        return self._compare("alpha", None, alpha, drawn)

    def _loadings_test(self, name: str, term: str, restrictions: Floats) -> BootstrapTest:
        loadings, drawn = self.estimate.loadings, None
        # The loadings have full rank, so the null must leave a term for each factor.
        if self._has_residuals and 0 < len(restrictions) <= len(loadings) - loadings.shape[1]:
            null = replace(self.estimate, loadings=loadings - restrictions.T @ restrictions @ loadings)
            noise = self._residuals + self._absorbed(null, len(restrictions))
            drawn = restrictions @ self._refit(null, noise, np.arange(len(noise)))[:, :, : loadings.shape[1]]
        return self._compare(name, term, restrictions @ loadings, drawn)

    def _absorbed(self, null: Estimate, n_restrictions: int) -> Floats:
        """What the tested loadings fit. Under the null it is noise, which the residuals lack.

        It is shrunk to the size of the residuals in its directions. Otherwise a true loading would come back as a
        factor of its own in every draw, and never be found.
        """
        fitted = self._expected(self.estimate) - self._expected(null)
        directions = np.linalg.svd(fitted, full_matrices=False)[2][:n_restrictions]
        size, most = np.linalg.norm(fitted), np.linalg.norm(self._residuals @ directions.T)
        return fitted if size <= most else np.asarray(fitted * most / size)

    def _compare(self, name: str, term: str | None, value: Floats, drawn: Floats | None) -> BootstrapTest:
        """The sample counts as one more draw, so that a p-value is never 0."""
        size, p_value = float((value**2).sum()), np.nan
        if drawn is not None:
            p_value = float(1 + ((drawn**2).sum(axis=(1, 2)) >= size).sum()) / (1 + len(drawn))
        return BootstrapTest(name, term, size, np.nan, len(self.estimate.factors) * size, p_value)

    @property
    def _has_residuals(self) -> bool:
        return len(self.estimate.factors) > self.alternation.n_factors + self.alternation.has_alpha

    @cached_property
    def _unwhitening(self) -> Floats:
        return np.asarray(np.linalg.inv(self.moments.whitening))

    def _expected(self, model: Estimate) -> Floats:
        """The managed returns without any error."""
        return np.asarray(np.einsum("tpq,tq->tp", self.moments.grams, model.coefficients @ self._unwhitening.T))

    @cached_property
    def _residuals(self) -> Floats:
        factors = self.estimate.factors
        regressors = np.column_stack([factors, np.ones(len(factors))]) if self.alternation.has_alpha else factors
        leverage = (np.linalg.qr(regressors)[0] ** 2).sum(axis=1)
        return unshrunk(self.moments.managed - self._expected(self.estimate), leverage)

    def _refit(self, null: Estimate, noise: Floats, blocks: Positions) -> Floats:
        """Each draw's orthonormal `gamma`, on the original regressors. The periods of one block share a sign."""
        alternation = replace(self.alternation, tolerance=_TOLERANCE, max_iterations=_MOST_ITERATIONS, ridge=_RIDGE)
        gamma = np.column_stack([null.loadings, null.alpha]) if alternation.has_alpha else null.loadings
        start, expected = alternation.orthonormal((self._unwhitening @ gamma)[None]), self._expected(null)
        at_once = max(_NUMBERS_AT_ONCE // (gamma.size * (gamma.size + len(noise))), 1)
        random, found = np.random.default_rng(self.seed), []
        for first in range(0, self.n_draws, at_once):
            signs = np.sign(random.random((min(at_once, self.n_draws - first), blocks[-1] + 1)) - 0.5)
            managed, starts = expected + signs[:, blocks, None] * noise, np.repeat(start, len(signs), axis=0)
            found.append(alternation.solve(self.moments.grams, managed, starts)[0])
        return alternation.orthonormal(self.moments.whitening @ np.concatenate(found))
