"""Stored trials that a correction has overtaken: they can be read, but no trial may join them."""

from collections.abc import Sequence

from robust.errors import StudyError
from robust.tuning.judge import Judge
from robust.tuning.space import Gains

_SCORES_SINCE = 2  # the numerics version of the correction below
_SCORES = "an objective does not skip a scenario that passed with no value"


def corrections_to_scores(numerics: int, front: Sequence[Gains], judge: Judge) -> list[str]:
    """Whether the rule for missing values touches trials that were stored under `numerics`.

    No equation shows whether an objective lacked a value, so the stored front is run again. The rule only makes
    trials infeasible, and so it changes the front only if it strikes one of its points.
    """
    if numerics >= _SCORES_SINCE or not judge.tune.minimize or judge.plan.total == 1:
        return []
    return [_SCORES] if any(score.shortfall > 0 for score in judge(front)) else []


def caveat_for(corrections: Sequence[str], stored: int, wanted: int) -> str:
    """What to say of the stored trials, if anything. Raises it instead if trials would be added to them."""
    if not corrections:
        return ""
    words = (
        f"the {stored:,} trials that are stored were computed before a correction that touches this study: "
        f"{'; '.join(corrections)}. Start again with --overwrite."
    )
    if stored < wanted:
        raise StudyError(f"{words} No trials can be added to them; --set tune.trials={stored} reads them as they are.")
    return f"{words} They are given as they were, and only the front that they found is measured anew."
