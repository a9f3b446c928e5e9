"""Expected values for the growing tube, all obtained without finite elements.

Unless a case says otherwise, the tube has radii 1 and 2, is incompressible neo-Hookean with μ = 1,
accretes outside at speed 1, is ablated inside at natural speed 0.5, and grows from t = 0 to 1.
"Free" means after all loads are removed.

The `printed` figures are those of S. P. Pradhan and A. Yavari, *Accretion-Ablation Mechanics*,
Tables 1 to 3.
"""

from collections.abc import Callable
from math import erf, pi, sin, sqrt
from typing import NamedTuple


class Figures(NamedTuple):
    """The free λz; a in F/π = a (s − s⁻²), s = λz / free λz; and å = outer² − inner² when free."""

    free_stretch: float
    a: float | None = None
    a_same_size: float | None = None


class PaperRow(NamedTuple):
    """A load history, with its figures as printed and as computed with each area."""

    name: str
    control: str  # "stretch" (the history is λz) or "force"
    history: Callable[[float], float]
    printed: Figures
    published: Figures
    current: Figures


PAPER_TABLES = [
    PaperRow(
        "stretch (1+0.5*sqrt(t))**2",
        "stretch",
        lambda t: (1 + 0.5 * sqrt(t)) ** 2,
        Figures(1.4733),
        Figures(1.4732620, 5.0142038, 6.0146202),
        Figures(1.5536122, 6.2083325, 5.7035541),
    ),
    PaperRow(
        "stretch (1+0.5*t)**2",
        "stretch",
        lambda t: (1 + 0.5 * t) ** 2,
        Figures(1.3547),
        Figures(1.3546731, 5.3810628, 6.1361665),
        Figures(1.4164342, 6.3498344, 5.8686099),
    ),
    PaperRow(
        "stretch (1+0.5*t**2)**2",
        "stretch",
        lambda t: (1 + 0.5 * t**2) ** 2,
        Figures(1.2349),
        Figures(1.2348925, 5.8143619, 6.2983439),
        Figures(1.2789871, 6.5134550, 6.0812011),
    ),
    PaperRow(
        "stretch (1-0.5*sqrt(t))**2",
        "stretch",
        lambda t: (1 - 0.5 * sqrt(t)) ** 2,
        Figures(0.4727),
        Figures(0.4727368, 17.6749563, 10.2829133),
        Figures(0.5321520, 11.3819769, 9.1348161),
    ),
    PaperRow(
        "stretch (1-0.5*t)**2",
        "stretch",
        lambda t: (1 - 0.5 * t) ** 2,
        Figures(0.5514),
        Figures(0.5514478, 14.9350436, 9.6337320),
        Figures(0.6127682, 10.4032170, 8.6696737),
    ),
    PaperRow(
        "stretch (1-0.5*t**2)**2",
        "stretch",
        lambda t: (1 - 0.5 * t**2) ** 2,
        Figures(0.6477),
        Figures(0.6476543, 12.3970074, 8.9210833),
        Figures(0.7082493, 9.4100427, 8.1578305),
    ),
    PaperRow(
        "force pi*erf(2*t)",
        "force",
        lambda t: pi * erf(2 * t),
        Figures(1.0603, 6.3782, 6.5900),
        Figures(1.0603478, 6.3781923, 6.5899762),
        Figures(1.0612162, 6.5958838, 6.5833710),
    ),
    PaperRow(
        "force pi*erf(5*t)",
        "force",
        lambda t: pi * erf(5 * t),
        Figures(1.0835, 6.2486, 6.5388),
        Figures(1.0834646, 6.2486064, 6.5388022),
        Figures(1.0849339, 6.5472011, 6.5283482),
    ),
    PaperRow(
        "force pi*erf(8*t)",
        "force",
        lambda t: pi * erf(8 * t),
        Figures(1.0910, 6.2076, 6.5233),
        Figures(1.0909713, 6.2075175, 6.5233064),
        Figures(1.0926551, 6.5323070, 6.5116465),
    ),
    PaperRow(
        "force 5*pi*t",
        "force",
        lambda t: 5 * pi * t,
        Figures(1.2158, 5.7295, 6.2902),
        Figures(1.2157935, 5.7294580, 6.2902040),
        Figures(1.2312931, 6.3790971, 6.1907630),
    ),
    PaperRow(
        "force 5*pi*t**2",
        "force",
        lambda t: 5 * pi * t**2,
        Figures(1.1166, 6.1431, 6.4657),
        Figures(1.1166139, 6.1431571, 6.4657019),
        Figures(1.1245725, 6.5183341, 6.4129211),
    ),
    PaperRow(
        "force -5*pi*t",
        "force",
        lambda t: -5 * pi * t,
        Figures(0.8479, 8.0862, 7.3032),
        Figures(0.8478808, 8.0862263, 7.3032357),
        Figures(0.8535211, 7.3649667, 7.2462990),
    ),
    PaperRow(
        "force -5*pi*t**2",
        "force",
        lambda t: -5 * pi * t**2,
        Figures(0.9051, 7.5304, 7.0902),
        Figures(0.9051159, 7.5303841, 7.0902388),
        Figures(0.9090745, 7.1244148, 7.0559078),
    ),
    PaperRow(
        "force pi*sin(pi*t)",
        "force",
        lambda t: pi * sin(pi * t),
        Figures(1.0617, 6.3695, 6.5918),
        Figures(1.0616887, 6.3694883, 6.5918016),
        Figures(1.0627438, 6.5967765, 6.5848802),
    ),
    PaperRow(
        "force pi*sin(2*pi*t)",
        "force",
        lambda t: pi * sin(2 * pi * t),
        Figures(1.0219, 6.6185, 6.7104),
        Figures(1.0218989, 6.6185443, 6.7104277),
        Figures(1.0238281, 6.7141938, 6.7009592),
    ),
    PaperRow(
        "force pi*sin(pi*t)**2",
        "force",
        lambda t: pi * sin(pi * t) ** 2,
        Figures(1.0468, 6.4570, 6.6276),
        Figures(1.0468274, 6.4569752, 6.6276422),
        Figures(1.0476967, 6.6313433, 6.6222407),
    ),
]


class TubeCase(NamedTuple):
    """A tube's values at t = 1, good to 2e-6, and how it differs from the default tube."""

    axial_stretch: float
    axial_force: float
    inner: float
    outer: float
    free_stretch: float
    free_inner: float
    free_outer: float
    stretch: float | Callable[[float], float] | None = None
    force: Callable[[float], float] | None = None
    pressure: float | Callable[[float], float] = 0.0
    accretion: float = 1.0
    ablation: float = 0.5
    measure: str = "natural"
    mooney_rivlin: tuple[float, float] = (0.5, 0.0)  # W = c1 (I1 − 3) + c2 (I2 − 3)
    prestretch: tuple[float, float, float] | None = None  # along r, θ, z


# fmt: off
TUBE_CASES = {
    "force": TubeCase(
        1.650422, 15.707963, 1.167599, 2.445791, 1.231293, 1.351794, 2.831627,
        force=lambda t: 5 * pi * t,
    ),
    "current measure": TubeCase(
        1.691791, 15.707963, 1.209333, 2.418666, 1.246840, 1.408685, 2.817369,
        force=lambda t: 5 * pi * t, measure="current",
    ),
    "pressure": TubeCase(
        1.0, 2.873615, 2.014625, 3.321908, 1.000898, 1.557535, 3.065293,
        stretch=1.0, pressure=lambda t: 0.3 * t,
    ),
    "initial body gone": TubeCase(
        # With no radial stress, these values are integrals of rational functions, taken exactly.
        2.25, 24.595041, 2.055556, 3.833333, 1.813652, 2.289515, 4.269637,
        stretch=lambda t: (1 + t / 2) ** 2, accretion=3.0, ablation=2.0,
    ),
    "mooney-rivlin": TubeCase(
        1.281393, 9.424778, 1.616593, 2.888028, 1.116555, 1.459381, 2.950027,
        force=lambda t: 3 * pi * t, pressure=lambda t: 0.2 * t, mooney_rivlin=(0.4, 0.1),
    ),
    "winding": TubeCase(
        1.0, -0.242156, 1.338062, 2.908173, 1.003839, 1.335500, 2.902607,
        stretch=1.0, prestretch=(1 / 1.1, 1.1, 1.0),
    ),
}
# fmt: on
