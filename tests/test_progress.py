"""Long work says how it is going, and short work says nothing."""

import time

from amreg import progress
from amreg.progress import Progress


def test_short_work_is_silent(capsys):
    with Progress("reading", 2) as shown:
        shown.advance()
    assert capsys.readouterr() == ("", "")


def test_long_work_is_shown_once_at_a_time(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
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
