"""Which of two tanks leaks? A leak cannot be negative, and an estimator can make use of that."""

import numpy as np

import rtoloop as rl


class TwoTanks(rl.Plant):
    """In series. The second level shows the sum of the leaks well, the first tells them apart."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        feed = m.input("feed", 1.0, "m3/min", min=0, max=2)
        first, second = m.state("first", 1.0, "m"), m.state("second", 1.0, "m")
        leak_1 = m.disturbance("leak_1", 0.0, "m3/min", scale=0.1, range=(0, 1))
        leak_2 = m.disturbance("leak_2", 0.0, "m3/min", scale=0.1, range=(0, 1))
        m.derivative(first, (feed - first - leak_1) / 2)
        m.derivative(second, (first - second - leak_2) / 2)
        m.measure(first, noise=0.1)
        m.measure(second, noise=0.005)
        m.profit(-((feed - 1) ** 2))


ESTIMATORS = [rl.KalmanFilter(), rl.ExtendedKalmanFilter(), rl.MovingHorizonEstimator()]
HOLD = [rl.SetpointSchedule(points=[{"set": {"feed": 1.0}}]), rl.Direct()]
LEAK = [rl.Step("20 min", leak_2=0.1), rl.Step("50 min", leak_2=0.0)]
LEAKS, ESTIMATES = ["leak_1", "leak_2"], ["estimate:leak_1", "estimate:leak_2"]


errors = {estimator.name: [] for estimator in ESTIMATORS}
strategies = {estimator.name: [estimator, *HOLD] for estimator in ESTIMATORS}
for seed in range(10):
    result = rl.compare(
        TwoTanks(), strategies, duration="80 min", disturbances=LEAK, noise=True, seed=seed
    )
    for name, series in result.series.groupby("strategy", observed=True):
        errors[name].append(series[ESTIMATES].to_numpy() - series[LEAKS].to_numpy())
is_tight = series["leak_2"].to_numpy() == 0

for name, by_seed in errors.items():
    error = np.array(by_seed)
    overall, while_tight = np.sqrt(np.mean(error**2)), np.sqrt(np.mean(error[:, is_tight] ** 2))
    print(
        f"{name:26} RMS error {overall:.3f}, with no leak {while_tight:.3f}; "
        f"lowest leak_1 {error[:, :, 0].min():.3f}"
    )
