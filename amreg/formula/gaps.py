"""Say what absent periods cost a formula with lags."""

import contextlib
from dataclasses import replace

import numpy as np

from amreg.data.time_checks import AS_CONSECUTIVE, HOLIDAYS
from amreg.errors import AmregError, Doubt, count
from amreg.formula.evaluation import Evaluator, ModelFrame, model_frame
from amreg.formula.state import Memory, Mode


def gap_doubts(evaluator: Evaluator, frame: ModelFrame, weights: object) -> list[Doubt]:
    """A warning if the gaps look like holidays, or if long lags make them costly."""
    timeline = evaluator.timeline
    absent = timeline.absent if timeline.time is not None else 0
    if not absent or evaluator.memory.rows is not None or evaluator.formula.plan.series:
        return []
    holidays = timeline.clock.closes and absent <= HOLIDAYS * frame.n + 1
    bearable = 0 if holidays else max(2 * absent, frame.n / 10)
    lost = 0
    if frame.n - frame.kept > bearable:
        memory = Memory(evaluator.memory.state, Mode.REPLAY)
        again = Evaluator(evaluator.formula, evaluator.table, memory, list(evaluator.columns))
        again.timeline = again.unfilled.timeline = replace(again.timeline, consecutive=True)
        with contextlib.suppress(AmregError), np.errstate(all="ignore"):
            lost = model_frame(again, response=True, weights=weights).kept - frame.kept
    if lost <= bearable:
        return []
    return [
        Doubt(
            f"{timeline.time!r} skips {count(absent, 'period')}, and lags that fall on them cost "
            f"{lost:,} of the {frame.n:,} rows. {AS_CONSECUTIVE}"
        )
    ]
