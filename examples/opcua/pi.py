"""The loop of composition.toml as an OPC UA client. It needs asyncua, and nothing of rtoloop.

python pi.py opc.tcp://127.0.0.1:4840 [--lockstep]
"""

import sys
import time

from asyncua import ua
from asyncua.sync import Client

SETPOINT = 36.0  # %
GAIN = -0.15  # kg/min for each %
INTEGRAL_GAIN = -0.15  # the same, per hour
PERIOD = 1 / 60  # h


def control(client: Client, lockstep: bool) -> None:
    clock, X2, F1, answered = (
        client.get_node(f"ns=2;s={name}") for name in ("time", "X2", "F1", "time:answered")
    )
    limits = F1.get_child("0:EURange").read_value()
    integral = F1.read_value()
    last_sample = None
    while True:
        now, composition = client.read_values([clock, X2])
        if now == last_sample:
            time.sleep(0.002)
            continue
        last_sample = now

        error = SETPOINT - composition
        integral += INTEGRAL_GAIN * PERIOD * error
        feed = min(max(integral + GAIN * error, limits.Low), limits.High)
        integral = feed - GAIN * error  # No windup at a limit.
        F1.write_value(feed)
        if lockstep:
            answered.write_value(now)


if __name__ == "__main__":
    with Client(sys.argv[1], timeout=60, watchdog_intervall=60) as client:
        try:
            control(client, lockstep="--lockstep" in sys.argv)
        except (ConnectionError, ua.UaError):
            print("The server has stopped.")
