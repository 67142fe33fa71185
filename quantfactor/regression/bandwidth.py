"""The bandwidth for estimating the errors' density at a quantile."""

from statistics import NormalDist

_NORMAL = NormalDist()


def hall_sheather(quantile: float, n_values: float) -> float:
    """Hall and Sheather's bandwidth for 95% intervals: the share of the residuals on each side, so it has no units."""
    point = _NORMAL.inv_cdf(quantile)
    shape = 1.5 * _NORMAL.pdf(point) ** 2 / (2 * point**2 + 1)
    return float((_NORMAL.inv_cdf(0.975) ** 2 * shape / n_values) ** (1 / 3))
