"""Settings that must be in place before NumPy is imported, for the tests and the doctests."""

import os

# The tests run on every core already, and BLAS threads on top of that only slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
