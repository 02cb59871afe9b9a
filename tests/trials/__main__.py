"""`python -m tests.trials SEED` runs each kind of case on each plant, and lists what goes wrong."""

import sys
from itertools import product

from tests.trials.cases import DURATIONS, KINDS, draw
from tests.trials.judging import faults

seed = int(sys.argv[1])
wrong = 0
for plant, kind in product(DURATIONS, KINDS):
    found = faults(plant(), draw(plant(), DURATIONS[plant], kind, seed))
    print(plant.__name__, kind, found or "", flush=True)
    wrong += len(found)
print(f"{wrong} of {3 * len(DURATIONS) * len(KINDS)} runs go wrong")
