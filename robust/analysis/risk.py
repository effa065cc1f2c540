"""The probability of failing the requirements: by plain sampling or, where failure is rare, by searching for it."""

from __future__ import annotations

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from robust.analysis.rare.estimate import estimate
from robust.analysis.rare.trials import Trials, batch_size
from robust.analysis.searches import affordable, labelled, plan_to_search, search_each_cell, whole_number
from robust.errors import StudyError
from robust.execution.options import ComputeOptions, read_options, shows_compute_options
from robust.study.loops import compiled
from robust.study.plan_text import plan_text
from robust.study.requirements import required_names
from robust.study.study import Study

if TYPE_CHECKING:
    import xarray as xr


@shows_compute_options()
def risk(
    study: Study | str | Path,
    *,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[ComputeOptions],
) -> xr.Dataset:
    """Estimate the probability that a scenario diverges or breaks a requirement.

    Parameters
    ----------
    study : Study or path
        Its ``[uncertain]`` names, with their correlation, and its noise are what is random.
    runs : int, optional
        The most simulations to spend on each controller and sweep cell. By default 50,000 to 2,000,000: the cheaper
        the model, the more. External code that takes one scenario at a time gets 2,000.
    seed : int, optional
        In place of the study's.

    Returns
    -------
    xarray.Dataset
        Over ``controller`` and the swept names: ``probability``, its 95% interval from ``low`` to ``high``, the
        ``runs`` spent, and the ``method`` that found the failures, "sampling" or "subset simulation". If none was
        found, ``probability`` is 0 and ``high`` is the bound that plain sampling gives. The attribute ``failures``
        has the likeliest failing scenario that each case met. `replay` takes this whole answer, and runs one again.

    Notes
    -----
    An interval far below 1 / ``runs`` is for the regions of failure that the searches found. A narrow region with no
    slope leading to it shows only to plain sampling. The attribute ``unseen`` is the most that such a region can add,
    with the same confidence, in any cell.

    Examples
    --------
    x ends at 2a + b, which exceeds 2 on a sixteenth of the square:

    >>> import robust
    >>> study = robust.Study(
    ...     plant={"parameters": {"a": 0, "b": 0}, "states": {"x": {"rate": "2*a + b"}}},
    ...     time={"duration": 1, "step": 0.1},
    ...     uncertain={"a": {"uniform": [-1, 1]}, "b": {"uniform": [-1, 1]}},
    ...     require={"low": "x.final < 2"},
    ... )
    >>> found = robust.risk(study, runs=50_000, progress=False).squeeze()
    >>> bool(found.low < 1 / 16 < found.high)
    True
    """
    where = read_options("risk", options)
    plan = plan_to_search(study, seed, needs_ranges=False)
    noisy = {controller: "sample" in compiled(plan, controller).inputs for controller in plan.controllers}
    if not plan.uncertain and not any(noisy.values()):
        raise StudyError(
            "nothing is uncertain and there is no noise, so there is no risk to estimate. Add [uncertain]."
        )
    if runs is None:
        runs = affordable(plan, seconds=200, fewest=50_000, most=2_000_000, dear=2000)
    runs = whole_number("runs", runs, 1200, 10**8)
    answers = search_each_cell(
        plan,
        lambda controller: estimate(Trials(plan, runs, noisy[controller])),
        required_names(plan),
        budget=runs,
        batch=batch_size(runs),
        where=where,
    )
    unseen = max(answer.pop("unseen") for answer in answers)
    cells = product(plan.controllers, *plan.sweep.values())
    failures = [
        {"controller": cell[0], **x}
        for cell, answer in zip(cells, answers, strict=True)
        if (x := answer.pop("failure"))
    ]
    return labelled(plan, answers, unseen=unseen, failures=failures, robust_risk=plan_text(plan))
