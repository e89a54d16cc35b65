"""The Python peers. Each reads the problem that bench/filters writes, and prints
its best CPU time and the numbers to check.

usage: peers.py PEER FILE STATES VALUES SERIES STEPS REPEATS [INPUT_CSV OUTPUT_CSV]
"""

import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Check = dict[str, float]
Work = Callable[[], Check]


@dataclass
class Problem:
    transition: Array
    motion_noise: Array
    observation: Array
    sensor_noise: Array
    readings: Array  # series × steps × values

    @staticmethod
    def read(path: str, n: int, m: int, series: int, steps: int) -> "Problem":
        f, q, h, r, z = np.split(np.fromfile(path), np.cumsum([n * n, n * n, m * n, m * m]))
        readings = np.ascontiguousarray(z.reshape(steps, series, m).swapaxes(0, 1))
        return Problem(f.reshape(n, n), q.reshape(n, n), h.reshape(m, n), r.reshape(m, m), readings)


def state_space(p: Problem, readings: Array, smoothing: bool) -> Any:
    """Use the compiled layer directly, keeping only the outputs that are needed."""
    from statsmodels.tsa.statespace import kalman_filter as kf
    from statsmodels.tsa.statespace import kalman_smoother as ks

    m, n = p.observation.shape
    if smoothing:
        peer = ks.KalmanSmoother(m, n, smoother_output=ks.SMOOTHER_STATE | ks.SMOOTHER_STATE_COV)
    else:
        spare = kf.MEMORY_NO_FORECAST_COV | kf.MEMORY_NO_PREDICTED | kf.MEMORY_NO_GAIN | kf.MEMORY_NO_SMOOTHING
        peer = kf.KalmanFilter(m, n, conserve_memory=spare)
    peer.bind(np.ascontiguousarray(readings))
    peer["transition"], peer["state_cov"], peer["selection"] = p.transition, p.motion_noise, np.eye(n)
    peer["design"], peer["obs_cov"] = p.observation, p.sensor_noise
    peer.initialize_known(np.zeros(n), np.eye(n))
    return peer


def statsmodels_filter(p: Problem) -> Work:
    peer = state_space(p, p.readings[0], smoothing=False)

    def work() -> Check:
        done = peer.filter()
        return {"loglik": done.llf, "size": np.abs(done.filtered_state[:, -1]).sum()}

    return work


def statsmodels_smoother(p: Problem) -> Work:
    def work() -> Check:
        check = {"loglik": 0.0, "size": 0.0}
        for readings in p.readings:
            done = state_space(p, readings, smoothing=True).smooth()
            check["loglik"] += done.llf
            check["size"] += np.abs(done.smoothed_state).sum()
        return check

    return work


def simdkalman_smoother(p: Problem) -> Work:
    import simdkalman

    n = len(p.transition)
    peer = simdkalman.KalmanFilter(p.transition, p.motion_noise, p.observation, p.sensor_noise)

    def work() -> Check:
        done = peer.compute(p.readings, 0, np.zeros(n), np.eye(n), observations=False)
        return {"size": np.abs(done.smoothed.states.mean).sum()}

    return work


def dynamax_smoother(p: Problem) -> Work:
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    from dynamax.linear_gaussian_ssm.inference import lgssm_smoother, make_lgssm_params

    n = len(p.transition)

    def smooth(readings: Any) -> Any:
        # dynamax has no missing values: a step without a reading observes nothing.
        observation = jnp.where(jnp.isnan(readings)[:, :, None], 0, p.observation)
        motion = jnp.asarray(p.transition), jnp.asarray(p.motion_noise)
        parameters = make_lgssm_params(jnp.zeros(n), jnp.eye(n), *motion, observation, jnp.asarray(p.sensor_noise))
        done = lgssm_smoother(parameters, jnp.nan_to_num(readings))
        return jnp.abs(done.smoothed_means).sum(), done.smoothed_covariances.sum(0)

    data = jnp.asarray(p.readings)
    compiled = jax.jit(jax.vmap(smooth)).lower(data).compile()
    return lambda: {"size": float(jax.block_until_ready(compiled(data))[0].sum())}


def pandas_filter(p: Problem) -> Work:
    """Do what `kalmanflow filter` does, for a feed with no gaps."""
    import pandas as pd

    m, n = p.observation.shape
    columns = [f"x{i}" for i in range(n)] + [f"x{i}_sd" for i in range(n)] + ["loglik", "nis"]

    def work() -> Check:
        table = pd.read_csv(sys.argv[8], parse_dates=["time"]).sort_values(["entity", "time"], ignore_index=True)
        readings, results = table[[f"z{i}" for i in range(m)]].to_numpy(), np.empty((len(table), len(columns)))
        for rows in table.groupby("entity").indices.values():
            done = state_space(p, readings[rows], smoothing=False).filter(conserve_memory=0)
            sd, nis = np.sqrt(done.filtered_state_cov.diagonal()), (done.standardized_forecasts_error**2).sum(0)
            results[rows] = np.column_stack([done.filtered_state.T, sd, done.llf_obs, nis])
        output = pd.concat([table[["entity", "time"]], pd.DataFrame(results, columns=columns)], axis=1)
        output.assign(status="ok").to_csv(sys.argv[9], index=False)
        return {"loglik": results[:, -2].sum(), "size": np.abs(results).sum()}

    return work


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    peers = [statsmodels_filter, statsmodels_smoother, simdkalman_smoother, dynamax_smoother, pandas_filter]
    n, m, series, steps, repeats = map(int, sys.argv[3:8])
    work = {peer.__name__: peer for peer in peers}[sys.argv[1]](Problem.read(sys.argv[2], n, m, series, steps))
    import statsmodels.tsa.statespace.kalman_smoother  # noqa: F401 - loaded before the clock starts

    times = []
    for _ in range(repeats):
        start = time.process_time()
        check = work()
        times.append(time.process_time() - start)
    print(json.dumps(check | {"seconds": min(times)}))


if __name__ == "__main__":
    main()
