"""Print the maximum log-likelihood that statsmodels finds for each group of series on standard input."""

import json
import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from statsmodels.tsa.statespace.structural import UnobservedComponents

Array = NDArray[np.float64]

COMPONENTS: dict[str, dict[str, Any]] = {
    "servers": {"level": "llevel"},
    "unemployment": {"level": "lltrend", "seasonal": 12},
    "gdp": {"level": "lltrend"},
}


def structural(name: str, table: Array) -> float:
    """Fit by L-BFGS from statsmodels' own start, then polish by Nelder-Mead."""
    steps = table[:, 0].astype(int)
    values = np.full(steps[-1] + 1, np.nan)
    values[steps] = table[:, 1]
    model = UnobservedComponents(values, use_exact_diffuse=True, **COMPONENTS[name])
    model.ssm.tolerance = 0  # its shortcut to a steady state would change the likelihood
    rough = model.fit(maxiter=500, disp=False, return_params=True)
    fine = model.fit(rough, method="nm", maxiter=200, disp=False, return_params=True)
    return float(max(model.loglike(rough), model.loglike(fine)))


def axis(tables: list[Array], column: int) -> float:
    """Fit one axis of a constant-velocity model, pooled over ships."""
    # statsmodels' diffuse filter has absolute thresholds, so it gets units near metres.
    unit = 1e5
    filters = []
    for table in tables:
        gaps = np.append(np.diff(table[:, 0]), 1)
        ssm = KalmanFilter(1, 2, 2, tolerance=0, design=[[1, 0]], selection=np.eye(2))
        ssm.bind(np.ascontiguousarray(table[:, [column]] * unit))
        ssm["transition"] = np.array([[np.ones_like(gaps), gaps], [np.zeros_like(gaps), np.ones_like(gaps)]])
        ssm.initialize_diffuse()
        filters.append((ssm, np.array([[gaps**3 / 3, gaps**2 / 2], [gaps**2 / 2, gaps]])))

    def cost(logs: Array) -> float:
        total = 0.0
        for ssm, shape in filters:
            ssm["state_cov"], ssm["obs_cov"] = np.exp(logs[0]) * shape, [[np.exp(logs[1])]]
            total -= ssm.loglike()
        return total

    best = minimize(cost, np.log([0.01, 100]), method="Nelder-Mead", options={"xatol": 1e-4, "fatol": 1e-5})
    # The density of a diffuse reading has no unit.
    return float(-best.fun + np.log(unit) * sum(max(len(table) - 2, 0) for table in tables))


def main() -> None:
    warnings.simplefilter("ignore")
    name, groups = sys.argv[1], [[np.array(table) for table in group] for group in json.load(sys.stdin)]
    print(json.dumps([axis(g, 1) + axis(g, 2) if name == "ships" else structural(name, g[0]) for g in groups]))


if __name__ == "__main__":
    main()
