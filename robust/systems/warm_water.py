"""The warm-water tank of M. Khodadadi, M. Shahbazian and M. Aghajani, "A new approach in design of model-free fuzzy
sliding mode controller for multivariable chemical processes", Journal of Automation and Control 3(1) (2015).
docs/systems/warm_water.md lists what is chosen or corrected, and why.
"""

from robust import blocks
from robust.language.plant import Input, Output, Parameter, Plant, State
from robust.language.system import Controller, System

plant = Plant(
    parameters={
        "A": Parameter(2, "m^2", "cross-section of the tank"),
        "C": Parameter(0.25, "m^2.5/min", "discharge coefficient"),
        "dTc": Parameter(0, "degC", "shift of the cold inlet from 10 degC"),
        "dTh": Parameter(0, "degC", "shift of the hot inlet from 90 degC"),
    },
    inputs={
        "Fc": Input(min=0, max=0.5, unit="m^3/min", meaning="flow of cold water"),
        "Fh": Input(min=0, max=0.5, unit="m^3/min", meaning="flow of hot water"),
    },
    let={
        "Tc": "10 + dTc",
        "Th": "90 + dTh",
        # The 10 min before 110, 210, ... Half a step keeps rounding from letting in the next phase's first sample.
        "tail": "t > 50 and mod(t + time.step/2, 100) < 10",
    },
    # Eqs 18-20, with the mass balance taken out of the energy balance. That divides by H, hence its floor.
    states={
        "H": State(initial=1, rate="(Fc + Fh - C*sqrt(H)) / A", min=0.01, unit="m", meaning="water level"),
        "T": State(initial=50, rate="(Fc*(Tc - T) + Fh*(Th - T)) / (A*H)", unit="degC", meaning="water temperature"),
    },
    outputs={
        "H": Output(reference="steps([[0, 1], [110, 1.5], [310, 1]])"),
        "T": Output(reference="steps([[0, 50], [10, 60], [210, 40]])"),
    },
)

# Tables 3.1 and 3.2: steady flows, with a row per temperature and a column per level.
# Where the paper prints 0.125 for one valve alone at 1 m, the mass balance needs 0.25.
_SET_POINT = ["T.reference", "H.reference"]
_PEAKS = [[10, 30, 50, 90], [0, 1, 2, 4]]
_COLD = [
    [0, 0.2500, 0.3536, 0.500],
    [0, 0.1875, 0.2652, 0.375],
    [0, 0.1250, 0.1768, 0.250],
    [0, 0.0000, 0.0000, 0.000],
]
_HOT = [
    [0, 0.0000, 0.0000, 0.000],
    [0, 0.0625, 0.0884, 0.125],
    [0, 0.1250, 0.1768, 0.250],
    [0, 0.2500, 0.3536, 0.500],
]

fsmc = Controller(
    meaning="sliding mode with a self-tuning fuzzy equivalent control",
    parameters={
        "ks": Parameter(0.5, "m^3/min", "switching gain of both valves"),
        "phi": Parameter(0.05, meaning="width of the smoothed sign"),
        "f": Parameter(0.058, meaning="step size of the tuner, per control period"),
        "c11": Parameter(1 / 4, "1/m", "weight of the level error for the cold valve"),
        "c12": Parameter(2 / 80, "1/degC", "weight of the temperature error for the cold valve"),
        "c21": Parameter(1 / 4, "1/m", "weight of the level error for the hot valve"),
        "c22": Parameter(1 / 80, "1/degC", "weight of the temperature error for the hot valve"),
    },
    include=[
        blocks.fuzzy_table("cold", _SET_POINT, _PEAKS, _COLD),
        blocks.fuzzy_table("hot", _SET_POINT, _PEAKS, _HOT),
    ],
    # Eqs 14-15 multiply a table's 16 centres by one factor, so only that factor is kept. Written as a sum, the update
    # does not divide by the equivalent control, which can be 0.
    states={
        "g_cold": State(
            initial=1,
            next="where(cold > 1e-9, g_cold + f*(Fc - ueq_cold)/cold, g_cold)",
            meaning="tuned factor of the cold table",
        ),
        "g_hot": State(
            initial=1,
            next="where(hot > 1e-9, g_hot + f*(Fh - ueq_hot)/hot, g_hot)",
            meaning="tuned factor of the hot table",
        ),
    },
    let={
        "eH": "H - H.reference",  # eq 22
        "eT": "T - T.reference",
        "sH": "c11*eH - c12*eT",  # eq 21
        "sT": "c21*eH + c22*eT",
        "ueq_cold": "g_cold * cold",
        "ueq_hot": "g_hot * hot",
    },
    commands={  # eqs 12 and 17
        "Fc": f"ueq_cold - ks*{blocks.sigmoid('sH', 'phi')}",
        "Fh": f"ueq_hot - ks*{blocks.sigmoid('sT', 'phi')}",
    },
)

pi = Controller(
    meaning="two PI loops: level by the cold valve, temperature by the hot one",
    # Each gain is the paper's relative gain times its Dahlin gain.
    parameters={
        "kp1": Parameter(0.430 * 0.5359, "m^2/min", "proportional gain for H"),
        "ki1": Parameter(0.430 * 0.0518, "m^2/min^2", "integral gain for H"),
        "kp2": Parameter(0.375 * 0.0140, "m^3/(min degC)", "proportional gain for T"),
        "ki2": Parameter(0.375 * 0.0042, "m^3/(min^2 degC)", "integral gain for T"),
    },
    # The errors are set point minus value. With those of the paper's eq 22 the feedback is positive.
    include=[
        blocks.pi("cold", "H.error", "kp1", "ki1", low="Fc.min", high="Fc.max", bias=0.125),
        blocks.pi("hot", "T.error", "kp2", "ki2", low="Fh.min", high="Fh.max", bias=0.125),
    ],
    commands={"Fc": "cold", "Fh": "hot"},
)

system = System(
    title="Warm-water tank (Khodadadi, Shahbazian and Aghajani, 2015)",
    plant=plant,
    controllers={"fsmc": fsmc, "pi": pi},
    compare=["fsmc", "pi"],
    time={"duration": 410, "step": 1 / 60, "chatter_period": 1, "unit": "min"},
    metrics={
        "tail_H": {"max": "abs(H.error)", "when": "tail", "unit": "m", "meaning": "largest error of H late in a phase"},
        "tail_T": {
            "max": "abs(T.error)",
            "when": "tail",
            "unit": "degC",
            "meaning": "largest error of T late in a phase",
        },
    },
)
