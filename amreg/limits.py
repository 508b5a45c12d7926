"""The sizes beyond which amreg refuses at once rather than hang or exhaust memory."""

import contextlib
import functools
import gc
import os
from collections.abc import Iterator
from pathlib import Path

from amreg.errors import AmregError

MAX_FORMULA_LENGTH = 1_000_000
MAX_NESTING = 100
MAX_COLUMNS = 100_000
MAX_WORDS = 500_000
MAX_DEGREE = 200


def check_columns(columns: float, what: str) -> None:
    """Refuse something that expands to more columns than a formula may have."""
    if columns > MAX_COLUMNS:
        raise AmregError(
            f"{what} expands to more than the limit of {MAX_COLUMNS:,} columns. "
            "Use fewer terms, levels or interactions."
        )


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that needs more floating-point numbers than memory holds."""
    if 8 * numbers > _memory():
        raise AmregError(
            f"{what} needs about {8 * numbers / 1e9:,.1f} GB of memory, and only "
            f"{_memory() / 1e9:,.1f} GB can be had. {remedy}"
        )


def check_room(rows: int, columns: int) -> None:
    """Refuse a basis, such as a spline's, that cannot be held."""
    check_memory(3.0 * rows * columns, f"a basis of {columns:,} columns", "Use fewer.")


@contextlib.contextmanager
def many_objects() -> Iterator[None]:
    """Pause the search for cycles, which many columns' objects would start again and again."""
    searching = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if searching:
            gc.enable()


def _memory() -> float:
    """The bytes that can be had: the machine's, or what a limit on the process leaves."""
    left = float("inf")
    with contextlib.suppress(ImportError, OSError):
        import resource  # which Windows lacks

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = min(left, limit)
                used = int(Path("/proc/self/statm").read_text().split()[field])
                left = min(left, limit - used * resource.getpagesize())
    return min(_installed(), left)


@functools.cache
def _installed() -> float:
    """Bytes of physical memory, or a container's limit; 64 GB where neither can be read."""
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            sizes.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(sizes, default=64e9)
