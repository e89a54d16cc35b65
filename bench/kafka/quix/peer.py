"""The job of model.yaml in Quix Streams, with FilterPy for the arithmetic."""

import argparse
import math
from datetime import datetime

import numpy as np
from filterpy.kalman import KalmanFilter
from quixstreams import Application, State

STATES = ("east", "v_east", "north", "v_north")
DENSITY = 0.1
PRIOR = np.diag([1e6, 100.0, 1e6, 100.0])

# One filter serves every entity; only its mean and covariance are swapped.
KALMAN = KalmanFilter(dim_x=4, dim_z=2)
KALMAN.H = np.array([[1.0, 0, 0, 0], [0, 0, 1.0, 0]])
KALMAN.R = 4.0 * np.eye(2)


def predict(dt: float) -> None:
    noise = KALMAN.Q
    for p in (0, 2):
        KALMAN.F[p, p + 1] = dt
        noise[p, p] = DENSITY * dt**3 / 3
        noise[p, p + 1] = noise[p + 1, p] = DENSITY * dt**2 / 2
        noise[p + 1, p + 1] = DENSITY * dt
    KALMAN.predict()


def step(value: dict[str, str | float], state: State) -> dict[str, object] | None:
    millis = round(datetime.fromisoformat(str(value["time"])).timestamp() * 1000)
    track = state.get("track")
    if track is None:
        KALMAN.x, KALMAN.P, seq = np.zeros(4), PRIOR.copy(), 1
    elif millis <= track["millis"]:
        return None  # repeated or late
    else:
        KALMAN.x, KALMAN.P, seq = np.array(track["x"]), np.array(track["P"]), track["seq"] + 1
        predict((millis - track["millis"]) / 1000)
    KALMAN.update(np.array([value["x"], value["y"]]))

    # FilterPy's log_likelihood goes through SciPy, which is slow.
    (a, b), (c, d) = KALMAN.S.tolist()
    nis = float(KALMAN.y @ KALMAN.SI @ KALMAN.y)
    mean, covariance = KALMAN.x.tolist(), KALMAN.P.tolist()
    state.set("track", {"millis": millis, "seq": seq, "x": mean, "P": covariance})
    return {
        "time": value["time"],
        "seq": seq,
        "state": dict(zip(STATES, mean, strict=True)),
        "sd": {name: math.sqrt(covariance[i][i]) for i, name in enumerate(STATES)},
        "loglik": -math.log(2 * math.pi) - (math.log(a * d - b * c) + nis) / 2,
        "nis": nis,
        "status": "ok",
        "parameters": 0,
    }


def name_entity(value: dict[str, object], key: str, _timestamp: int, _headers: object) -> None:
    value["entity"] = key


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--brokers", "--feed", "--state"):
        parser.add_argument(flag, required=True)
    parser.add_argument("--commit-seconds", type=float, required=True)
    args = parser.parse_args()

    app = Application(
        broker_address=args.brokers,
        consumer_group=f"{args.feed}.quix",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=args.commit_seconds,
        state_dir=args.state,
        loglevel="WARNING",
    )
    source = app.topic(f"{args.feed}.measurements", key_deserializer="str")
    sink = app.topic(f"{args.feed}.filtered", key_serializer="str")
    rows = app.dataframe(source).apply(step, stateful=True).filter(lambda row: row is not None)
    rows.update(name_entity, metadata=True).to_topic(sink)
    app.run()


if __name__ == "__main__":
    main()
