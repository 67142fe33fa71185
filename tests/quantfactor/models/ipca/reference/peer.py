"""Write peer.json: the fits of the package ipca that test_peer.py compares with.

Run it in an environment of its own, which needs no quantfactor:

    python -m venv peer
    peer/bin/pip install ipca==0.6.7 pandas
    peer/bin/python tests/quantfactor/models/ipca/reference/peer.py ../shared/data

Only estimates are written, and none of the data.
"""

import json
import sys
from pathlib import Path

import numpy as np
from ipca import InstrumentedPCA
from panels import CASES, load


def fit(y, z, n_factors, intercept):
    """The package's `score` centres the returns. The paper's R² does not, so it is made from the predictions."""
    periods, entities = np.nonzero(~np.isnan(y) & ~np.isnan(z).any(axis=2))
    x, returns = np.column_stack([np.ones(len(periods)), z[periods, entities]]), y[periods, entities]
    model = InstrumentedPCA(n_factors=n_factors, intercept=intercept, iter_tol=1e-12)
    model.fit(x, returns, np.column_stack([entities, periods]), quiet=True)
    errors = (returns - model.predict(mean_factor=is_mean) for is_mean in (False, True))
    found = {
        "loadings": model.Gamma[:, :n_factors],
        "alpha": model.Gamma[:, n_factors:].sum(axis=1),
        "factors": model.Factors[:n_factors].T,
        "r_squared": np.array([1 - (each**2).sum() / (returns**2).sum() for each in errors]),
    }
    return {name: array.round(11).tolist() for name, array in found.items()}


if __name__ == "__main__":
    lines = []
    for name, counts in CASES.items():
        arrays = load(name, Path(sys.argv[1]).joinpath)
        for count in counts:
            for intercept in (False, True):
                lines.append(f'"{name} {count} {intercept}": {json.dumps(fit(*arrays, count, intercept))}')
    Path(__file__).with_name("peer.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
