"""Time, and peak memory beyond the frame, as the rows grow."""

import tracemalloc

from common import duration, first_and_repeated, in_new_process, numeric, show

import amreg


def measure(n):
    formula, data = numeric(n, 50)
    time = first_and_repeated(lambda: amreg.fit(formula, data))[1]
    tracemalloc.start()
    amreg.fit(formula, data)
    peak, size = tracemalloc.get_traced_memory()[1], data.memory_usage().sum()
    return [
        f"{n:,}",
        duration(time),
        f"{size / 1e6:,.0f} MB",
        f"{peak / 1e6:,.0f} MB",
        f"{peak / size:.1%}",
    ]


if __name__ == "__main__":
    rows = [in_new_process(measure, n) for n in (3 * 10**6, 10**7)]
    show(rows, "Rows, at 50 columns", "Time", "Frame", "Peak beyond it", "Share")
