"""How often the decay rule's search ends within 0.5 of the best of 30 random starts."""

import sys
import warnings

import pandas as pd
import signals
from common import show

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for seed in map(int, sys.argv[1:] or [0, 1]):
        for term, family, signal in signals.CASES:
            gap = signals.shortfall(*signals.simulate(term, family, signal, seed), family, 30)
            rows.append([family, term.__name__, signal, seed, gap])
            if gap > 0.5:
                print("Missed:", *rows[-1], flush=True)
    gaps = pd.DataFrame(rows).groupby(0)[4]
    table = [[name, len(g), (g <= 0.5).sum(), f"{g.max():.2f}"] for name, g in gaps]
    show(table, "Family", "Fits", "Within 0.5", "Largest shortfall")
