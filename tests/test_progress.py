"""Long work says how it is going, and short work says nothing."""

import time

import numpy as np
from helpers import correlated

import amreg
from amreg import progress
from amreg.progress import Progress


def test_short_work_is_silent(capsys):
    with Progress("reading", 2) as shown:
        shown.advance()
    assert capsys.readouterr() == ("", "")


def test_long_work_is_shown_once_at_a_time(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_watched", lambda: True)
    heard = ""
    with Progress("outer", 2) as outer, Progress("inner"):
        while "outer" not in heard:
            time.sleep(0.001)
            heard += capsys.readouterr().err
        outer.advance()
        outer.advance()
    heard += capsys.readouterr().err
    assert "outer 2 of 2" in heard and "inner" not in heard and heard.endswith("\n")


def test_work_with_no_total_counts_its_passes(capsys):
    with Progress("reweighting", show=True) as shown:
        shown.advance()
    assert "reweighting (step 2), " in capsys.readouterr().err


def test_a_log_gets_a_few_whole_lines(capsys):
    with Progress("compare: fold", 500, show=True) as shown:
        for _ in range(500):
            shown.advance()
    first, last, end = capsys.readouterr().err.split("\n")
    assert "1 of 500" in first and "500 of 500" in last and not end and "\r" not in first + last


def test_a_log_waits_ever_longer(capsys):
    with Progress("fitting") as shown:
        for second in range(3600):
            shown._tick(second)
    assert capsys.readouterr().err.count("\n") == 4


def test_a_fit_says_what_stage_it_is_in_and_how_far_it_has_got(capsys, monkeypatch):
    advance = Progress.advance
    monkeypatch.setattr(Progress, "advance", lambda self: (advance(self), self._speaker._print()))
    x, y = correlated(200, 3)
    data = {"x": x[:, 0], "z": x[:, 1], "g": np.arange(200) % 9, "y": y > 0}
    amreg.fit("y ~ x + z + (1 | g)", data, family="binomial", interactions=True)
    heard = capsys.readouterr().err
    assert "amreg: fitting, blocks of rows: 1 of 1, 0 s so far" in heard
    assert "fitting, the groups, reweighting (step 3), " in heard
    assert "the pairs, reweighting, choosing the shrinkage (step 2), " in heard
    assert Progress._speaker is None
