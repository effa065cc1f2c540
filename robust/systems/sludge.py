"""The fractional-order activated-sludge reactor of F. Saeedizadeh, N. Pariz and S. A. Hosseini, "High-order sliding
mode control of a bioreactor model through non-commensurate fractional equations" (2018). Neither of its controllers
works as printed: docs/systems/sludge.md lists what is changed, and why.
"""

from robust.blocks import differentiator, quasi_continuous, saturation
from robust.language.plant import Input, Output, Parameter, Plant, Sensor, State
from robust.language.system import Controller, System

# Eq. 14, with the parameters of Table 1 left free.
plant = Plant(
    parameters={
        "mu_max": Parameter(0.11, "1/h", "maximum specific growth rate"),
        "K_DO": Parameter(0.2, "mg/L", "saturation constant of oxygen"),
        "K_S": Parameter(0.18, "g/L", "saturation constant of substrate"),
        "Y": Parameter(0.67, "g/g", "biomass yield"),
        "mu_s": Parameter(0.02, "1/h", "decay rate of biomass"),
        "sigma": Parameter(1, meaning="sign of the recycled sludge in the biomass balance; the paper prints -1"),
        "dis1": Parameter("0.01*cos(pi*t)", "g/L/h^0.8", "disturbance of the substrate"),
        "dis2": Parameter("0.1*sin(2*pi*t)", "mg/L/h^0.5", "disturbance of the oxygen"),
    },
    inputs={
        "D": Input(min=0, max=0.5, unit="1/h", meaning="dilution rate"),
        "W": Input(min=0, max=300, meaning="aeration rate, for which the paper gives no unit"),
    },
    let={"mu": "mu_max * S/(S + K_S) * DO/(DO + K_DO) - mu_s"},
    states={
        "X": State(initial=0.7, order=0.7, rate="mu*X - 2*D*X + sigma*D*Xr", unit="g/L", meaning="biomass"),
        "S": State(initial=1.2, order=0.8, rate="-mu*X/Y + (1.2 - 2*S)*D + dis1", unit="g/L", meaning="substrate"),
        # With explicit steps, DO goes negative on about three quarters of the plants of Table 1.
        "DO": State(
            initial=2,
            order=0.5,
            rate="-1000*(1 - Y)/Y*mu*X + (2 - 2*DO)*D + 0.198*(8 - DO)*W + dis2",
            stiff=True,
            min=0,
            unit="mg/L",
            meaning="dissolved oxygen",
        ),
        "Xr": State(initial=0.7, order=0.4, rate="(0.034*X - 0.03*Xr)*D", unit="g/L", meaning="recycled biomass"),
    },
    outputs={
        "S": Output(reference=0.1, unit="g/L", meaning="substrate"),
        "DO": Output(reference=2, unit="mg/L", meaning="dissolved oxygen"),
    },
    sensors={"X": Sensor(unit="g/L", meaning="biomass")},
)

# Eqs 10-11. Against wind-up, each surface is limited, and what the limit cuts off leaves its integral for good.
surfaces = Controller(
    parameters={
        "c1": Parameter(1, "1/h^0.8", "weight of the integral in s1"),
        "c2": Parameter(1, "1/h^0.5", "weight of the integral in s2"),
        "s1_max": Parameter(0.02, "g/L h^0.2", "anti-windup limit of s1"),
        "s2_max": Parameter(2, "mg/L h^0.5", "anti-windup limit of s2"),
    },
    let={
        "e1": "S - S.reference",
        "e2": "DO - DO.reference",
        "raw1": "fractional_integral(e1, 0.2) + c1*fractional_integral(e1, 1) - cut1",
        "raw2": "fractional_integral(e2, 0.5) + c2*fractional_integral(e2, 1) - cut2",
        "s1": "clip(raw1, -s1_max, s1_max)",
        "s2": "clip(raw2, -s2_max, s2_max)",
    },
    states={
        "cut1": State(next="cut1 + raw1 - s1", unit="g/L h^0.2", meaning="all that the limit has cut off s1"),
        "cut2": State(next="cut2 + raw2 - s2", unit="mg/L h^0.5", meaning="all that the limit has cut off s2"),
    },
)


def _first_order(meaning: str, k1: float, k2: float, phi1: float, phi2: float) -> Controller:
    """Eqs 20-21, without the disturbances and the term in e(0), which is infinite at t = 0."""
    return Controller(
        meaning=meaning,
        include=[surfaces],
        parameters={
            "k1": Parameter(k1, "g/L/h^0.8", "switching gain for S"),
            "k2": Parameter(k2, "mg/L/h^0.5", "switching gain for DO"),
            "phi1": Parameter(phi1, "g/L h^0.2", "boundary layer of s1; 0 is the pure sign"),
            "phi2": Parameter(phi2, "mg/L h^0.5", "boundary layer of s2; 0 is the pure sign"),
            "b_min": Parameter(0.2, "g/L", "floor of the input gain 1.2 - 2 S, which vanishes at S = 0.6"),
        },
        let={
            "growth": "(nominal(mu_max) * S/(S + nominal(K_S)) * DO/(DO + nominal(K_DO)) - nominal(mu_s)) * X",
            "v1": f"-growth/nominal(Y) + c1*e1 + k1*{saturation('s1', 'phi1')}",
            "v2": f"-1000*(1 - nominal(Y))/nominal(Y)*growth + c2*e2 + k2*{saturation('s2', 'phi2')}",
        },
        commands={"D": "-v1 / max(1.2 - 2*S, b_min)", "W": "-(v2 + (2 - 2*DO)*D) / (0.198*(8 - DO))"},
    )


smc_sign = _first_order("first-order sliding mode with the paper's gains and pure sign", k1=1, k2=1, phi1=0, phi2=0)
smc = _first_order("first-order sliding mode with a boundary layer, retuned", k1=1, k2=200, phi1=0.01, phi2=2)

# Eqs 27-28. The inputs are the integrals of V_D and V_W (eq. 23), taken from the limited commands so as not to wind up.
qc = Controller(
    meaning="quasi-continuous second-order sliding mode, retuned",
    include=[
        surfaces,
        differentiator("z", "s1", k1="lambda1", k2="kappa1"),
        differentiator("zeta", "s2", k1="lambda2", k2="kappa2"),
    ],
    parameters={
        "g1": Parameter(0.05, "1/h^2", "largest rate of change of D"),
        "g2": Parameter(10, "1/h", "largest rate of change of W"),
        "beta1": Parameter(0.16, "(g/L)^0.5/h^0.9", "weight of the root of s1 against its rate"),
        "beta2": Parameter(2.2, "(mg/L)^0.5/h^0.75", "weight of the root of s2 against its rate"),
        "lambda1": Parameter(0.6, "(g/L)^0.5/h^0.9", "gain on the root in the differentiator of s1"),
        "lambda2": Parameter(7.5, "(mg/L)^0.5/h^0.75", "gain on the root in the differentiator of s2"),
        "kappa1": Parameter(0.17, "g/L/h^1.8", "gain on the sign in the differentiator of s1"),
        "kappa2": Parameter(27.5, "mg/L/h^1.5", "gain on the sign in the differentiator of s2"),
    },
    let={
        "V_D": quasi_continuous("z", "z_rate", gain="g1", beta="beta1"),
        "V_W": quasi_continuous("zeta", "zeta_rate", gain="g2", beta="beta2"),
    },
    states={
        "dilution": State(initial=0, next="D + time.control_period*V_D", unit="1/h", meaning="D before its limits"),
        "aeration": State(initial=20, next="W + time.control_period*V_W", meaning="W before its limits"),
    },
    commands={"D": "dilution", "W": "aeration"},
)

_TAIL = "t >= time.duration - 10"

system = System(
    title="Fractional-order activated-sludge reactor (Saeedizadeh, Pariz and Hosseini, 2018)",
    plant=plant,
    controllers={"smc_sign": smc_sign, "qc": qc, "smc": smc},
    compare=["smc_sign", "qc"],
    time={"duration": 60, "step": 0.001, "chatter_period": 0.1, "unit": "h"},
    metrics={
        "tail_S": {
            "max": "abs(S.error)",
            "when": _TAIL,
            "unit": "g/L",
            "meaning": "largest error of S in the last 10 h",
        },
        "tail_DO": {
            "max": "abs(DO.error)",
            "when": _TAIL,
            "unit": "mg/L",
            "meaning": "largest error of DO in the last 10 h",
        },
        "lowest": {"min": "min(X, S, DO, Xr, D, W)", "meaning": "lowest state or input; below 0 is not physical"},
    },
)
