"""Which corrections touch a study, and so whether results that were stored for it still hold."""

from dataclasses import dataclass

from robust.engine.corrections import Correction
from robust.study.plan import Plan, differences


@dataclass(frozen=True)
class Comparison:
    """`changes` are the user's edits, and `corrections` are ours. Both are in words."""

    changes: list[str]
    corrections: list[str]


def corrections_since(numerics: int, plan: Plan) -> list[str]:
    """The corrections after the version `numerics` that may change a bit of this plan's results."""
    found = set()
    for controller in plan.controllers:
        constants = plan.program(controller).constants
        if any(name.endswith(".lag") and value.known != 0 for name, value in constants.items()):
            found.add(Correction.LAG)
    return [correction.statement for correction in Correction if correction in found and correction.numerics > numerics]


def compared(stored: Plan, numerics: int, plan: Plan) -> Comparison:
    """How the metrics of `plan` differ from those that were computed for `stored` under the version `numerics`.

    Requirements and the number of samples are left out, as they change no scenario's metrics.
    """
    old, new = stored.identity(), plan.identity()
    for identity in (old, new):
        identity.pop("require", None)
    return Comparison(list(differences(old, new)), corrections_since(numerics, plan))
