"""A line on stderr that says how long work is going, once it has taken a while."""

import sys
import threading
import time
from types import TracebackType
from typing import Self

_PATIENCE = 2.0  # seconds before progress is shown unasked
_BACK_OFF = 10  # a log waits so many times as long for each line as for the one before


def _watched() -> bool:
    """Is stderr a terminal or a notebook?"""
    if type(sys.stderr).__module__.split(".")[0] in ("ipykernel", "marimo"):
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


class Progress:
    """Count off `total` steps, or with no total the passes and the seconds.

    It is shown always if `show` is True, never if it is False, and else once it takes a while. Work
    inside other work stays silent, so that there is one line at a time. A terminal or a notebook
    has that line rewritten each second. A log gets a few whole lines, ever further apart.
    """

    _turn = threading.Lock()

    def __init__(self, what: str, total: int | None = None, show: bool | None = None) -> None:
        self.what = what
        self.total = total
        self.show = show
        self.done = 0
        self._ended = threading.Event()
        self._shown = False
        self._live = _watched()

    def __enter__(self) -> Self:
        self._start, self._mine = time.monotonic(), self._turn.acquire(blocking=False)
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        if self._mine and self.show is not False:
            self._ticker.start()
        return self

    def advance(self) -> None:
        """One more step is done."""
        self.done += 1
        asked = self.show and (self._live or not self._shown)
        if asked or (self._shown and self.done == self.total):
            self._print()

    def _tick(self) -> None:
        wait = _PATIENCE
        while not self._ended.wait(wait):
            self._print()
            wait = 1.0 if self._live else wait * _BACK_OFF

    def _print(self) -> None:
        spent = time.monotonic() - self._start
        if not self.done:
            state = f"({spent:.0f} s so far)"
        elif self.total:
            left = spent / self.done * (self.total - self.done)
            state = f"{self.done} of {self.total}, {left:.0f} s left"
        else:
            state = f"(pass {self.done + 1}, {spent:.0f} s so far)"
        line = f"{self.what} {state}"
        print(f"\r{line}   " if self._live else f"{line}\n", end="", file=sys.stderr, flush=True)
        self._shown = True

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._ended.set()
        if self._ticker.is_alive():
            self._ticker.join()
        if self._shown and self._live:
            print(file=sys.stderr)
        if self._mine:
            self._turn.release()
