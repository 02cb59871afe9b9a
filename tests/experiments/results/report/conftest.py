import pytest

import rtoloop as rl
from tests.experiments.results.report.samples import NAMES, Hostile


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """A saved run in which every name is markup, a formula or a path."""
    controllers = rl.TrackingMPC(), rl.ZoneMPC(zones={"=x:max": 2.5}), rl.Direct()
    strategies = {
        name: {"<i>rto</i>": rl.SteadyStateRTO(every="1 h"), "@control": controller}
        for name, controller in zip(NAMES, controllers, strict=True)
    }
    result = rl.compare(
        Hostile(),
        strategies,
        duration="4 h",
        description="</title></script><script>window.hacked = 1</script>",
        disturbances=[rl.Step("10 min", set={"../d": 0.5})],
        channels=[{"source": "<i>rto</i>", "outages": [["110 min", "130 min"]]}],
    )
    result.save(folder := tmp_path_factory.mktemp("hostile") / "run")
    return folder
