"""The coupled tanks of M. K. Khan and S. K. Spurgeon, "Second order sliding mode control of coupled tanks", IFAC
(2005). docs/systems/coupled_tanks.md lists what is reconstructed, and why.
"""

from robust.blocks import saturation, super_twisting
from robust.language.plant import Input, Output, Parameter, Plant, State
from robust.language.system import Controller, System

plant = Plant(
    parameters={
        "A": Parameter(155.44, "cm^2", "cross-section of each tank"),
        "k1": Parameter(23.45, "cm^2.5/s", "admittance of the pipe between the tanks"),
        "k2": Parameter(17.62, "cm^2.5/s", "admittance of the normal outlet"),
        "k3": Parameter(26.26, "cm^2.5/s", "admittance of the wide outlet"),
        "leak1": Parameter(0, "cm^2.5/s", "admittance of the leak in tank 1"),
        "leak2": Parameter(0, "cm^2.5/s", "admittance of the leak in tank 2, beyond its normal outlet"),
        "leak_scale": Parameter(1, meaning="scales the leak in tank 1"),
        "outlet_scale": Parameter(1, meaning="scales all outflow of tank 2, its leak included"),
    },
    # The paper's dead zones and lower limits of 25 and 30 counts, taking a pump to have 255 counts of 0.5 cm^3/s.
    inputs={
        "q1": Input(min=12.5, max=127.5, dead_zone=12.5, initial="q1.min", unit="cm^3/s", meaning="pump of tank 1"),
        "q2": Input(min=15, max=127.5, dead_zone=15, initial="q2.min", unit="cm^3/s", meaning="pump of tank 2"),
    },
    let={
        "q12": "k1*sqrt(abs(h1 - h2))*sign(h1 - h2)",
        "outflow1": "leak_scale*leak1*sqrt(h1)",
        "outflow2": "outlet_scale*(k2 + leak2)*sqrt(h2)",
    },
    states={
        "h1": State(rate="(q1 - q12 - outflow1)/A", min=0, unit="cm", meaning="level of tank 1"),
        "h2": State(rate="(q2 + q12 - outflow2)/A", min=0, unit="cm", meaning="level of tank 2"),
    },
    outputs={
        "h1": Output(reference="steps([[0, 12], [100, 14]])"),
        "h2": Output(reference="steps([[0, 10.8], [100, 12]])"),
    },
)

_SURFACES = {"s1": "h1 - h1.reference", "s2": "h2 - h2.reference"}  # eq. 34

_Pair = tuple[float, float]


def _second_order(meaning: str, lambda_: _Pair, u0: _Pair, k: _Pair, W: _Pair) -> Controller:
    """Eqs 4-5 for each pump: v = -lambda sign(s) + w, with w' = -k v while |v| > u0, and otherwise -W sign(s)."""
    gains = {}
    for i in (1, 2):
        gains[f"lambda{i}"] = Parameter(lambda_[i - 1], "cm^3/s^2", f"switching gain of pump {i}")
        gains[f"u0_{i}"] = Parameter(u0[i - 1], "cm^3/s^2", f"size of v{i} above which it decays")
        gains[f"k{i}"] = Parameter(k[i - 1], "1/s", f"rate at which v{i} decays")
        gains[f"W{i}"] = Parameter(W[i - 1], "cm^3/s^3", f"integral gain of pump {i}")
    return Controller(
        meaning=meaning,
        parameters=gains,
        let=_SURFACES,
        include=[
            super_twisting("v1", "s1", "lambda1", "W1", exponent=0, limit="u0_1", leak="k1"),
            super_twisting("v2", "s2", "lambda2", "W2", exponent=0, limit="u0_2", leak="k2"),
        ],
        # Eq. 36: v is the rate of the command. Adding to the limited command prevents wind-up.
        commands={"q1": "q1 + time.control_period*v1", "q2": "q2 + time.control_period*v2"},
        # A sample of the decay multiplies v by 1 - k dt, which must not reverse it.
        assume={"decay1": "k1*time.control_period <= 1", "decay2": "k2*time.control_period <= 1"},
    )


sosmc = _second_order(
    "second-order sliding mode, with the paper's gains for simulation",
    lambda_=(100, 150),
    u0=(25, 35),
    k=(1, 1),
    W=(10, 10),
)

# The paper's lambda, u0 and W for the rig, read as pump counts, times 0.5 cm^3/s.
sosmc_rig = _second_order(
    "second-order sliding mode, with the paper's gains for the rig",
    lambda_=(75, 100),
    u0=(37.5, 50),
    k=(37, 37),
    W=(150, 150),
)

fosmc = Controller(
    meaning="first-order sliding mode about the nominal steady flows; a baseline that is not in the paper",
    parameters={
        "K": Parameter(70, "cm^3/s", "switching gain of both pumps"),
        "phi": Parameter(0, "cm", "half-width of the boundary layer; at 0 the law is a relay"),
    },
    let={
        **_SURFACES,
        "head": "h1.reference - h2.reference",
        "Q1": "nominal(k1)*sqrt(abs(head))*sign(head)",  # eq. 29
        "Q2": "nominal(k2)*sqrt(h2.reference) - Q1",  # eq. 30
    },
    commands={
        "q1": f"q1.min + Q1 - K*{saturation('s1', 'phi')}",
        "q2": f"q2.min + Q2 - K*{saturation('s2', 'phi')}",
    },
)

system = System(
    title="Coupled tanks (Khan and Spurgeon, 2005)",
    plant=plant,
    controllers={"sosmc": sosmc, "fosmc": fosmc, "sosmc_rig": sosmc_rig},
    compare=["sosmc", "fosmc"],
    time={"duration": 400, "step": 0.01, "chatter_period": 5, "unit": "s"},
    set={"leak1": "k2*(after(200) - after(300))", "leak2": "(k3 - k2)*after(300)"},
    metrics={
        "tail_error": {
            "max": "max(abs(h1.error), abs(h2.error))",
            # The half step keeps rounding from counting the first step of the next phase.
            "when": "mod(t + time.step/2, 100) >= 80",
            "unit": "cm",
            "meaning": "largest error of either level in the last 20 s of every 100 s",
        }
    },
)
