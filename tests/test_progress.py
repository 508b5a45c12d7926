"""Long work says how it is going, and short work says nothing."""

import time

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
    assert "reweighting (pass 2, " in capsys.readouterr().err


def test_a_log_gets_a_few_whole_lines(capsys):
    with Progress("compare: fold", 500, show=True) as shown:
        for _ in range(500):
            shown.advance()
    first, last, end = capsys.readouterr().err.split("\n")
    assert "1 of 500" in first and "500 of 500" in last and not end and "\r" not in first + last


def test_a_log_waits_ever_longer(capsys, monkeypatch):
    shown, waits = Progress("fitting"), []
    monkeypatch.setattr(shown._ended, "wait", lambda wait: waits.append(wait) or sum(waits) > 3600)
    with shown:
        shown._ticker.join()
    assert capsys.readouterr().err.count("\n") == 4


def test_a_large_fit_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(Progress, "_tick", Progress._print)
    amreg.fit_matrix(*correlated(500, 220))
    assert "amreg: fitting" in capsys.readouterr().err
