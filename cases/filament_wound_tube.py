"""A hose is wound in four plies, each at its own angle. Which plies carry the pressure?

The closed hose is inflated after winding. An incompressible tube's shape follows from its bore and
its length, so the stresses can be integrated through the wall without finite elements. The
pressure and the axial force that this gives are checked against those applied.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad_vec

import fem_accretion as fa

BORE, LINER, PLY, MU, K1, PRESSURE = 1.0, 1.1, 0.05, 1.0, 20.0, 1.0
ANGLES = np.radians([80, 35, 65, 50])  # from the axis; ply n is wound from t = n to n + 1


def angle(t):
    return ANGLES[min(int(t), len(ANGLES) - 1)]


def main(small=False, output=Path("output")):
    # The problem
    layers = 2 if small else 8  # to a ply
    helices = [
        lambda t, hand=hand: (0, hand * np.sin(angle(t)), np.cos(angle(t))) for hand in (1, -1)
    ]
    plies = fa.Accretion("outer", speed=PLY, material=fa.FibreReinforced(MU, K1, helices))
    problem = fa.Problem(
        fa.interval(BORE, LINER, 2 * layers), "cylinder", fa.NeoHookean(MU), [plies]
    )

    # The solve
    wound = fa.solve(problem, np.linspace(0, len(ANGLES), len(ANGLES) * layers + 1)).final

    thrust = PRESSURE * np.pi * BORE**2  # on end caps of the size of the empty bore
    used = fa.equilibrate(wound, [fa.Pressure("inner", PRESSURE), fa.AxialForce(thrust)])
    bore, stretch = used.boundary("inner").item(), used.axial_stretch
    edges = LINER + PLY * np.arange(len(ANGLES) + 1)

    # The picture
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    fa.plot.profile(used, "stress", ax=ax)
    middles = np.sqrt(bore**2 + ((edges[:-1] + PLY / 2) ** 2 - BORE**2) / stretch)
    ax.secondary_xaxis("top").set_ticks(middles, [f"±{a:.0f}°" for a in np.degrees(ANGLES)])
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "filament_wound_tube.png")
    plt.close(figure)

    # The check
    pressure, force = quad_vec(lambda R: loads(R, bore, stretch), BORE, edges[-1], points=edges)[0]
    force += pressure * np.pi * bore**2
    print(f"the bore widens to {bore:.5f}, and the length changes to {stretch:.5f}")
    print(f"that shape needs the pressure {pressure:.7f}; applied {PRESSURE:.7f}")
    print(f"and the axial force {force:.7f}; applied {thrust:.7f}")
    assert np.allclose([pressure, force], [PRESSURE, thrust], rtol=(PLY / layers) ** 2)


def loads(R, bore, stretch):
    """What the layer of initial radius R adds to the pressure, and to the force less p π bore²."""
    r = np.sqrt(bore**2 + (R**2 - BORE**2) / stretch)
    squares = np.array([r / R, stretch]) ** 2
    hoop, axial = MU * (squares - 1 / squares.prod())  # σθθ − σrr and σzz − σrr
    if R > LINER:
        a = angle((R - LINER) / PLY)
        fibre = squares * [np.sin(a) ** 2, np.cos(a) ** 2]
        hoop, axial = (hoop, axial) + 4 * K1 * (fibre.sum() - 1) * fibre
    return np.array([hoop / r, np.pi * r * (2 * axial - hoop)]) * R / (stretch * r)


if __name__ == "__main__":
    main()
