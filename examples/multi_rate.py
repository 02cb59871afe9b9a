"""Clocks that do not divide each other, an RTO that takes time to compute, and a slow analyser."""

import rtoloop as rl

rto = rl.SteadyStateRTO(every="5 h", trigger="steady", delay="20 min")
result = rl.compare(
    rl.plants.BTX(),
    {
        "rto-only": {"rto": rto, "control": rl.TrackingMPC(every="90 s")},
        "rto-soc": {"rto": rto, "control": rl.ZoneMPC(every="90 s")},
    },
    disturbances=[rl.Ramp("1 h", over="30 min", z_benzene=0.37)],
    sensors={"Xt": {"every": "7 min", "dead_time": "5 min"}},
    channels=[{"source": "sensors", "loss": 0.1}],
    noise=True,
    duration="12 h",
)
print(result)
print(result.messages.query("type == 'ActiveSet'"))
