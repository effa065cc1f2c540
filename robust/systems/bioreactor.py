"""The two-input bioreactor of M. O. Efe, "MIMO variable structure controller design for a bioreactor benchmark
process", ISA Transactions 46 (2007). docs/systems/bioreactor.md lists what is reconstructed, and why.
"""

from robust.blocks import sigmoid
from robust.language.plant import Input, Output, Parameter, Plant, Sensor, State
from robust.language.system import Controller, System

plant = Plant(
    parameters={
        "beta": Parameter(0.02, meaning="growth rate parameter"),
        "gamma": Parameter(0.48, meaning="nutrient inhibition parameter"),
        "mu": Parameter(2, meaning="nutrient concentration of the feed wc"),
        "drift": Parameter(1, meaning="scales the drift of beta, gamma and mu"),
        "gamma_slow": Parameter(0.3, meaning="share of gamma's drift that has a period of 130 s"),
        "gamma_period": Parameter(2, "s", "period of the rest of gamma's drift"),
        "sd_meas": Parameter(0.00316, meaning="standard deviation of the sensors' noise"),
        "sd_flow": Parameter(0.004, "1/s", "standard deviation of each flow meter's noise"),
        "sd_dist": Parameter(0.0316, "1/s", "standard deviation of the process noise"),
        "d1": Parameter(0, "1/s", "disturbance of the cell mass"),
        "d2": Parameter(0, "1/s", "disturbance of the nutrient"),
    },
    inputs={
        "w": Input(min=0, max=2, unit="1/s", meaning="flow of pure water"),
        "wc": Input(min=0, max=2, unit="1/s", meaning="flow of concentrated substrate"),
    },
    let={"growth": "c1 * (1 - c2) * exp(c2/gamma)"},
    # Without the bounds, Euler's rule can jump over the pole at c2 = 1 + beta.
    states={
        "c1": State(initial=0.1, rate="-c1*(w + wc) + growth + d1", min=0, max=1, meaning="cell mass"),
        "c2": State(
            initial=0.7,
            rate="-c2*(w + wc) + growth*(1 + beta)/(1 + beta - c2) + mu*wc + d2",
            min=0,
            max=1,
            meaning="nutrient amount",
        ),
    },
    outputs={
        "c1": Output(
            reference="""ramps([[200, 0.02], [400, 0.12], [1900, 0.12], [1900, 0.02], [2200, 0.02], [2200, 0.12],
                                [2500, 0.12], [2500, 0.18], [2800, 0.18], [2800, 0.12]])
                         + (after(800) - after(1600)) * 0.04*sin(2*pi*(t - 800)/400)""",
            noise="clip(normal(sd_meas), -0.0156, 0.0156)",
        ),
        "c2": Output(reference="0.4 + 0.15*sin(2*pi*t/200)", noise="clip(normal(sd_meas), -0.0156, 0.0156)"),
    },
    sensors={
        "flow": Sensor(
            value="w + wc",
            noise="clip(normal(sd_flow), -0.02, 0.02) + clip(normal(sd_flow), -0.02, 0.02)",
            unit="1/s",
            meaning="total flow, as the observer is told it",
        )
    },
)


def _linearising(meaning: str, gains: dict[str, Parameter], v1: str, v2: str) -> Controller:
    """Cancels the nominal dynamics, so that c1' = v1 and c2' = v2. An observer estimates c1."""
    return Controller(
        meaning=meaning,
        parameters={**gains, "K": Parameter(10, "1/s", "observer gain; at 0 the law uses the measured c1")},
        states={"c1_hat": State(initial="c1", rate="c1_hat*(phi - flow) + K*(c1 - c1_hat)", meaning="estimate of c1")},
        let={
            "x1": "max(where(K > 0, c1_hat, c1), 0.001)",
            "x2": "clip(c2, 0, 1)",
            "phi": "(1 - x2) * exp(x2/nominal(gamma))",
            "g": "(1 + nominal(beta)) / (1 + nominal(beta) - x2)",
            "s1": "c1.reference - x1",
            "s2": "c2.reference - x2",
            "v1": v1,
            "v2": v2,
            "z": "(x1*phi - v1) / x1",
            "feed": "(x2*z - x1*phi*g + v2) / nominal(mu)",
        },
        commands={"w": "z - feed", "wc": "feed"},
    )


smc = _linearising(
    "sliding mode with a smoothed sign",
    {
        "zeta1": Parameter(0.06, "1/s", "switching gain for c1"),
        "eta1": Parameter(0.01, "1/s", "linear gain for c1"),
        "zeta2": Parameter(0.1, "1/s", "switching gain for c2"),
        "eta2": Parameter(0.1, "1/s", "linear gain for c2"),
        "delta": Parameter(0.05, meaning="width of the smoothed sign"),
    },
    # The paper's eqs 8-9 have the opposite sign on the zeta and eta terms, with which every run washes out.
    v1=f"c1.reference_rate + zeta1*{sigmoid('s1', 'delta')} + eta1*s1",
    v2=f"c2.reference_rate + zeta2*{sigmoid('s2', 'delta')} + eta2*s2",
)

flc = _linearising(
    "feedback linearisation",
    {"lambda1": Parameter(1, "1/s", "gain for c1"), "lambda2": Parameter(1, "1/s", "gain for c2")},
    v1="lambda1*s1",
    v2="lambda2*s2",
)

system = System(
    title="Two-input bioreactor (Efe, 2007)",
    plant=plant,
    controllers={"smc": smc, "flc": flc},
    compare=["smc", "flc"],
    time={"duration": 3200, "step": 0.01, "control_period": 0.6, "chatter_period": 12, "method": "euler", "unit": "s"},
    set={
        "beta": "nominal(beta) + drift*(0.01813*sin(2*pi*t/10) - 0.00059)",
        "gamma": """nominal(gamma)
                    + drift*0.0575*(gamma_slow*sin(2*pi*t/130) + (1 - gamma_slow)*sin(2*pi*t/gamma_period))""",
        "mu": "nominal(mu) + drift*0.1187*(sin(2*pi*t/50) + sin(2*pi*t/17))",
        "d1": "clip(normal(sd_dist), -0.15, 0.15)",
        "d2": "clip(normal(sd_dist), -0.15, 0.15)",
    },
    metrics={
        "trapped": {"longest": "c2 > 0.95", "meaning": "longest stay at c2 > 0.95"},
        "washed_out": {"longest": "c1 < 0.005", "meaning": "longest stay at c1 < 0.005"},
    },
)
