"""Posterior means, covariances and convergence diagnostics, from running sums over several chains."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from quantfactor.arrays import Floats
from quantfactor.models.interactive.covariance import Blocks
from quantfactor.models.interactive.design import Identification, PanelDesign, Parameters
from quantfactor.models.interactive.sampler import chain
from quantfactor.models.interactive.trace import Record, Records

BATCHES = 10
_MOST_DRAWS = 10_000
# Chains start this many standard errors from the estimate, so that R-hat can see whether they forget their starts.
_DISPERSION = 2.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """A summary of the draws.

    - `mean`, `scale`: the posterior means of the parameters, and of the working likelihood's scale.
    - `covariance`: the posterior covariance, before `adjusted_covariance` corrects it.
    - `r_hat`, `effective_size`: convergence diagnostics for each parameter.
    - `records`: a bounded part of the draws, rotated as `mean` is.
    """

    mean: Parameters
    scale: float
    covariance: Blocks
    r_hat: Parameters
    effective_size: Parameters
    records: Records


class _Sums:
    """Running sums of a matrix's draws less `origin`: totals by chain and batch, and each row's outer products."""

    def __init__(self, origin: Floats, n_chains: int) -> None:
        self.origin = origin
        self.counts = np.zeros((n_chains, BATCHES, 1, 1))
        self.batches = np.zeros((n_chains, BATCHES, *origin.shape))
        self.products = np.zeros((*origin.shape, origin.shape[1]))

    def add(self, draw: Floats, number: int, batch: int) -> None:
        deviation = np.nan_to_num(draw - self.origin)
        self.counts[number, batch] += 1
        self.batches[number, batch] += deviation
        self.products += deviation[:, :, None] * deviation[:, None, :]

    def summarise(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean, each row's covariance, R-hat over half chains, and the effective sample size from batch means."""
        n_draws, n_halves = self.counts.sum(), 2 * len(self.counts)
        mean = self.batches.sum(axis=(0, 1)) / n_draws
        covariance = self.products / n_draws - mean[:, :, None] * mean[:, None, :]
        variance = np.diagonal(covariance, axis1=1, axis2=2)

        def between(n_groups: int) -> Floats:
            """The variance between the means of `n_groups` groups of consecutive batches."""
            length = self.counts.size // n_groups
            sums = self.batches.reshape(n_groups, length, *self.origin.shape).sum(axis=1)
            counts = self.counts.reshape(n_groups, length, 1, 1).sum(axis=1)
            return np.asarray((counts * (sums / counts - mean) ** 2).sum(axis=0) / n_draws)

        n_batches, halves = self.counts.size, between(n_halves)
        with np.errstate(divide="ignore", invalid="ignore"):
            r_hat = np.sqrt(1 - n_halves / n_draws + halves * n_halves / (n_halves - 1) / (variance - halves))
            size = np.minimum((n_batches - 1) * variance / between(n_batches), n_draws)
        return self.origin + mean, covariance, r_hat, size


def default_draws(quantile: float) -> int:
    """The draws to keep from each chain. A tail needs more, since the time to mix grows as 1 / τ(1 - τ)."""
    return min(100 * round(1.25 / (quantile * (1 - quantile))), _MOST_DRAWS)


def sample_posterior(
    design: PanelDesign,
    quantile: float,
    estimate: Parameters,
    errors: Parameters,
    identify: Identification,
    *,
    chains: int,
    draws: int,
    burn_in: int,
    seed: int,
) -> Posterior:
    """Run the chains from around `estimate`, whose standard `errors` set how far apart they start.

    Each draw is identified as the estimate is, then rotated to lie nearest to it. Without the rotation, factors of
    similar strength would swap places and signs from draw to draw.
    """
    entities, periods = _Sums(np.hstack([estimate.coef, estimate.loadings]), chains), _Sums(estimate.factors, chains)
    pairs = [(estimate.coef, errors.coef), (estimate.factors, errors.factors), (estimate.loadings, errors.loadings)]
    dispersion = [(value, _DISPERSION * np.nan_to_num(error)) for value, error in pairs]
    shapes = (1, 1), entities.origin.shape, periods.origin.shape
    scale, records = 0.0, Records(*(Record(shape, chains, draws) for shape in shapes))
    for number, generator in enumerate(np.random.default_rng(seed).spawn(chains)):
        start = [value + reach * generator.standard_normal(value.shape) for value, reach in dispersion]
        kept = islice(chain(design, quantile, Parameters(*start), generator), burn_in, burn_in + draws)
        for position, (raw, drawn_scale) in enumerate(kept):
            draw = identify(raw)
            scale += drawn_scale / (chains * draws)
            left, _, right = np.linalg.svd(draw.factors.T @ estimate.factors)
            rotation, batch = left @ right, position * BATCHES // draws
            by_entity, by_period = np.hstack([draw.coef, draw.loadings @ rotation]), draw.factors @ rotation
            entities.add(by_entity, number, batch)
            periods.add(by_period, number, batch)
            records.scale.add(np.array([[drawn_scale]]), number, position)
            records.entities.add(by_entity, number, position)
            records.periods.add(by_period, number, position)

    def split(by_entity: Floats, by_period: Floats) -> Parameters:
        return Parameters(by_entity[:, : estimate.coef.shape[1]], by_period, by_entity[:, estimate.coef.shape[1] :])

    means, covariances, r_hats, sizes = zip(entities.summarise(), periods.summarise(), strict=True)
    # The mean of normalised draws is not exactly normalised. Normalise it, and transform the covariances to match.
    mean = identify(split(*means))
    turn = np.linalg.lstsq(means[1], mean.factors)[0]
    back = block_diag(np.eye(estimate.coef.shape[1]), np.linalg.pinv(turn))
    covariance = Blocks(back @ covariances[0] @ back.T, turn.T @ covariances[1] @ turn)
    records.entities.values = np.nan_to_num(records.entities.values) @ back.T
    records.periods.values = records.periods.values @ turn
    return Posterior(mean, scale, covariance, split(*r_hats), split(*sizes), records)
