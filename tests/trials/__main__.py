"""`python -m tests.trials SEED` runs each kind of case on each plant, and lists what goes wrong.

With `--stand-ins` after the seed, it takes five built-in plants in place of the usual ones.
"""

import sys
from itertools import product

from tests.trials.cases import DURATIONS, KINDS, STAND_INS, draw
from tests.trials.judging import faults

seed = int(sys.argv[1])
durations = STAND_INS if "--stand-ins" in sys.argv else DURATIONS
wrong = 0
for plant, kind in product(durations, KINDS):
    found = faults(plant(), draw(plant(), durations[plant], kind, seed))
    print(plant.__name__, kind, found or "", flush=True)
    wrong += len(found)
print(f"{wrong} of {3 * len(durations) * len(KINDS)} runs go wrong")
