"""The mixing tank of Le Van Chuong and Ngo Tri Nam Cuong, "Synthesis of adaptive sliding mode control systems for
continuous mixing technologies" (2022). docs/systems/mixing.md lists what is corrected or chosen, and why.
"""

from itertools import product

from robust.blocks import rbf_network, saturation
from robust.language.plant import Input, Output, Parameter, Plant, State
from robust.language.system import Controller, System

# Eqs 55-56: the Jacobians at h = 1, c = 12.15, q1 = q2 = 0.1.
A = ((-0.1, 0), (-0.07, -0.195))
B = ((1, 1), (12.75, -12.05))


def _times(row: tuple[float, float], first: str, second: str) -> str:
    """A row of a matrix times the vector (first, second)."""
    return " + ".join(f"{a}*{x}" for a, x in zip(row, (first, second), strict=True) if a)


plant = Plant(
    parameters={
        "c1": Parameter(24.9, "kmol/m3", "concentration of the feed q1"),
        "c2": Parameter(0.1, "kmol/m3", "concentration of the feed q2"),
        "k1": Parameter(0.2, "m^0.5/s", "valve constant"),
        "k2": Parameter(1, "kmol^2/m^6/s", "kinetic constant"),
        "d": Parameter(0, "kmol/m3/s", "disturbance of the concentration"),
        "d_scale": Parameter(1, meaning="scales the paper's disturbance"),
        "polynomial": Parameter(0, meaning="1 replaces the tank by the polynomial that the paper simulates"),
    },
    inputs={
        "q1": Input(min=0, max=0.4, unit="m/s", meaning="flow of the strong feed, per area of the tank"),
        "q2": Input(min=0, max=0.4, unit="m/s", meaning="flow of the weak feed, per area of the tank"),
    },
    let={
        # Eq. 6. The floor keeps an empty tank finite.
        "depth": "max(h, 0.001)",
        "tank_h": "q1 + q2 - k1*sqrt(depth)",
        "tank_c": "((c1 - c)*q1 + (c2 - c)*q2)/depth - k2*c/(1 + c)**2",
        # Eqs 8 and 57. The paper prints 0.2*h*h for 0.2*h*c, which puts the set point out of reach.
        "polynomial_h": f"{_times(A[0], 'h', 'c')} + {_times(B[0], 'q1', 'q2')} + 0.025*h**2 - 0.0125*h**3",
        "polynomial_c": f"{_times(A[1], 'h', 'c')} + {_times(B[1], 'q1', 'q2')} + 0.2*h*c + 0.001*c**2",
        "h_rate": "where(polynomial, polynomial_h, tank_h)",
        "c_rate": "where(polynomial, polynomial_c, tank_c) + d",
    },
    states={
        "h": State(initial=0.8, rate="h_rate", unit="m", meaning="level"),
        "c": State(initial=10, rate="c_rate", unit="kmol/m3", meaning="concentration of the product"),
    },
    outputs={
        "h": Output(reference="steps([[0, 1], [200, 1.3]])"),
        "c": Output(reference="steps([[0, 12.15], [400, 15]])"),
    },
)


def _sliding(meaning: str, delta: float, f1: str, f2: str, *include: Controller) -> Controller:
    """Eqs 40, 46, 48 and 53 about an operating point. (f1, f2) estimates all that the linear model leaves out."""
    (b11, b12), (b21, b22) = B
    determinant = f"({b11}*{b22} - {b12}*{b21})"
    return Controller(
        meaning=meaning,
        parameters={
            "delta": Parameter(delta, "m/s", "switching gain"),
            "C1": Parameter(1, meaning="weight of the level's error in s1"),
            "C2": Parameter(0.2, "m^4/kmol", "weight of the concentration's error in s2"),
            "phi": Parameter(0, "m", "width of the boundary layer; at 0 the law uses the paper's sign"),
            "h_op": Parameter(1, "m", "level at the operating point"),
            "c_op": Parameter(12.15, "kmol/m3", "concentration at the operating point"),
            "q_op": Parameter(0.1, "m/s", "each flow at the operating point"),
        },
        include=include,
        let={
            "z1": "h - h_op",
            "z2": "c - c_op",
            "s1": "C1*(h - h.reference)",
            "s2": "C2*(c - c.reference)",
            # v = B (q - q_op)
            "v1": f"h.reference_rate - ({_times(A[0], 'z1', 'z2')} + {f1} + delta*{saturation('s1', 'phi')}/C1)",
            "v2": f"c.reference_rate - ({_times(A[1], 'z1', 'z2')} + {f2} + delta*{saturation('s2', 'phi')}/C2)",
        },
        commands={
            "q1": f"q_op + ({b22}*v1 - {b12}*v2)/{determinant}",
            "q2": f"q_op + ({b11}*v2 - {b21}*v1)/{determinant}",
        },
    )


# Eqs 17-24 and 37-39. Like the network's weights, d1_hat and d2_hat are updated before they are used.
_identifier = Controller(
    parameters={
        "P": Parameter(0.3, "1/s^2", "adaptation gain"),
        "L": Parameter(0, "1/s", "damping of the identifier; the paper has none"),
        "rbf": Parameter(1, meaning="scales the network's learning; at 0 only the disturbance is estimated"),
        "sigma": Parameter(0.5, meaning="width of the Gaussians, in spans"),
        "h_mid": Parameter(1, "m", "level at the middle of the network"),
        "c_mid": Parameter(12.15, "kmol/m3", "concentration at the middle of the network"),
        "h_span": Parameter(0.5, "m", "from h_mid to the outermost centres"),
        "c_span": Parameter(5, "kmol/m3", "from c_mid to the outermost centres"),
    },
    include=[
        rbf_network(
            "network",
            inputs=["(h - h_mid)/h_span", "(c - c_mid)/c_span"],
            centres=list(product([-1, -0.5, 0, 0.5, 1], repeat=2)),
            width="sigma",
            outputs={"f1_hat": "rbf*P*e1", "f2_hat": "rbf*P*e2"},
        )
    ],
    let={
        "e1": "z1 - zm1",
        "e2": "z2 - zm2",
        "d1_new": "d1_hat + time.control_period*P*e1",
        "d2_new": "d2_hat + time.control_period*P*e2",
        "F1": "f1_hat + d1_new",
        "F2": "f2_hat + d2_new",
        # The limited flows, so that the estimates do not wind up.
        "u1": "q1 - q_op",
        "u2": "q2 - q_op",
        # Eq. 17 prints A z for A zm, from which eq. 18 does not follow.
        "zm1_rate": f"{_times(A[0], 'zm1', 'zm2')} + {_times(B[0], 'u1', 'u2')} + F1 + L*e1",
        "zm2_rate": f"{_times(A[1], 'zm1', 'zm2')} + {_times(B[1], 'u1', 'u2')} + F2 + L*e2",
    },
    states={
        "zm1": State(initial="z1", next="zm1 + time.control_period*zm1_rate", unit="m", meaning="modelled z1"),
        "zm2": State(initial="z2", next="zm2 + time.control_period*zm2_rate", unit="kmol/m3", meaning="modelled z2"),
        "d1_hat": State(next="d1_new", unit="m/s", meaning="estimate of the level's disturbance"),
        "d2_hat": State(next="d2_new", unit="kmol/m3/s", meaning="estimate of the concentration's disturbance"),
    },
)

asmc = _sliding("sliding mode with an adaptive RBF network", 0.02, "F1", "F2", _identifier)
smc = _sliding("plain sliding mode", 0.1, "0", "0")

_TAIL = "mod(t, 200) >= 150"  # the last 50 s of each set point

system = System(
    title="Continuous mixing tank (Le Van Chuong and Ngo Tri Nam Cuong, 2022)",
    plant=plant,
    controllers={"asmc": asmc, "smc": smc},
    compare=["asmc", "smc"],
    time={"duration": 600, "step": 0.05, "chatter_period": 1, "unit": "s"},
    set={"d": "held(d_scale*(0.2*sin(0.05*t) + 0.25*cos(0.03*t)))"},  # eq. 58
    metrics={
        "tail_h": {
            "max": "abs(h.error)",
            "when": _TAIL,
            "unit": "m",
            "meaning": "largest error of h in the last 50 s of every 200 s",
        },
        "tail_c": {
            "max": "abs(c.error)",
            "when": _TAIL,
            "unit": "kmol/m3",
            "meaning": "largest error of c in the last 50 s of every 200 s",
        },
    },
)
