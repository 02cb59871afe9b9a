"""The stand-in `cumene` as a black box, of which only steady states can be seen.

rtoloop soc examples/cumene/flowsheet.py:Flowsheet --model cumene --size 3
"""

import rtoloop as rl

GIVEN = "benzene", "T_furnace", "T_coolant", "P", "xB2", "B3", "V3", "propylene", "propane"


class Flowsheet:
    def __init__(self):
        self.plant = rl.plants.Cumene()
        self.given = None
        self.point = None

    def step(self, values, seconds):
        given = {name: values[name] for name in GIVEN}
        if given != self.given:
            self.point = rl.steady(self.plant, **given)
            self.given = given
        return {**self.point.values, "profit": self.point.profit}
