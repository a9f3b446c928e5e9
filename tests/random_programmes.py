"""Random programmes of birth, removal, coating, milling and loads on a block of ground.

Stage k lasts from t = k to k + 1. Its events are at its start, and its front moves all through it.
The ground is so stiff that its shape is that of polygons.
"""

from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import shapely
from shapes import box

import fem_accretion as fa

WIDTH, HEIGHT, STAGES = 4, 3, 5


def material(density, kind=0, thermal=None):
    """Hyperelastic, or with a history."""
    young = 1e7 * density
    ageing = fa.ByAge(lambda age: young * (1 + age))
    creep, flow = fa.Prony([(0.4, 1.0)]), fa.VonMises(1.2, young / 10)
    return [
        lambda: fa.NeoHookean.from_young(young, 0.3, density, thermal=thermal),
        lambda: fa.Elastic(
            ageing,
            0.3,
            density,
            plastic=flow,
            shrinkage=fa.ByAge(lambda a: a / 2e7),
            thermal=thermal,
        ),
        lambda: fa.Orthotropic(
            (young, 2 * young, young),
            (0.2,) * 3,
            (young,) * 3,
            density,
            creep=creep,
            thermal=thermal,
        ),
    ][kind]()


@dataclass
class Stage:
    """What happens at one time. Loads are (class, arguments, options, stages that they last)."""

    cells: list = field(default_factory=list)
    front: tuple | None = None
    loads: list = field(default_factory=list)
    #: The density of each unit square afterwards, zero where there is none.
    ground: np.ndarray | None = None


class Programme:
    def __init__(self, seed, thermal=None):
        self.rng = rng = np.random.default_rng(seed)
        self.material = cache(partial(material, kind=seed // 2 % 3, thermal=thermal))
        self.temperature = 5.0 if thermal else None
        kind, self.degree = rng.choice(["quad", "triangle"]), int(rng.integers(1, 3))
        self.mesh = box(kind, (WIDTH, HEIGHT), (2 * WIDTH, 2 * HEIGHT))
        self.squares = tuple(self.mesh.p[:, self.mesh.t].mean(axis=1).astype(int))
        self.base = [fa.Fixed("bottom"), fa.Symmetry("left"), fa.Gravity([0, -1])]
        if rng.random() < 0.3:
            self.base[0] = fa.Spring("bottom", 1e7, tension=bool(rng.integers(2)))
        self.stress = np.diag([-1.0, -2.0, -1.0]) if rng.random() < 0.3 else None
        ground = np.ones((WIDTH, HEIGHT))
        self.stages = [Stage(ground=ground)]
        for k in range(1, STAGES):
            self.stages.append(self._stage(k, self.stages[-1].ground.copy()))
        # A coat that grows at a support would crush the ground.
        for start, end, load in self._loads():
            for stage in self.stages[start:end] if "as_is" in load.keywords else ():
                if (
                    stage.front
                    and stage.front[1] > 0
                    and load.args[0] in (stage.front[0], "surface")
                ):
                    stage.front = None

    def _stage(self, k, ground):
        rng, stage = self.rng, Stage(ground=ground)
        level, action = int(rng.integers(1, HEIGHT + 1)), rng.random()
        first = int(rng.integers(WIDTH))
        chosen = np.zeros(ground.shape, dtype=bool)
        chosen[first : first + rng.integers(1, 4)] = True
        if action < 0.45:
            chosen &= (np.arange(HEIGHT) >= min(level, HEIGHT - 1)) & (ground > 0)
            ground[chosen] = 0
            process = fa.Deactivation(np.where(chosen[self.squares], k, np.inf))
        else:
            chosen &= (np.arange(HEIGHT) <= level) & (ground == 0)
            ground[chosen] = density = rng.choice([0.5, 2.0])
            process = fa.Activation(
                np.where(chosen[self.squares], k, -np.inf),
                placement=rng.choice(["carried", "drawn"]),
                material=self.material(density),
            )
        stage.cells = [process] * int(chosen.any())
        if rng.random() < 0.35:
            stage.front = (
                rng.choice(["top", "right", "exposed"]),
                rng.choice([-0.3, -0.1, 0.1, 0.3]),
            )
        for _ in range(rng.integers(3)):
            name, size = str(rng.choice(["top", "right", "exposed", "surface"])), rng.normal()
            kinds = [
                (fa.Pressure, (name, abs(size)), {}),
                (fa.Force, (name, [0, -abs(size)]), {}),
                (fa.Force, ([rng.uniform(0, 3), 0.6], [size, -1]), {}),
                (fa.Fixed, (name, (0,)), {"as_is": True}),
                (fa.Spring, (name, 1e7), {"as_is": True}),
                (fa.Displacement, ("top", [1e-7 * size], (1,)), {"as_is": True}),
            ]
            stage.loads.append((*kinds[rng.integers(len(kinds))], int(rng.integers(1, 4))))
        return stage

    def _front(self, k, speed):
        name, depth = self.stages[k].front
        if depth > 0:
            return fa.Accretion(str(name), speed(depth), material=self.material(1.0))
        return fa.Ablation(str(name), speed(-depth))

    def _problem(self, growth, loads):
        return fa.Problem(
            self.mesh,
            "plane_strain",
            self.material(1.0),
            growth,
            [*self.base, *loads],
            degree=self.degree,
            initial_stress=self.stress,
            temperature=self.temperature,
        )

    def _loads(self):
        for k, stage in enumerate(self.stages):
            for kind, arguments, options, length in stage.loads:
                yield k, k + length, partial(kind, *arguments, **options)

    def whole(self):
        """All of it in one Problem. The legs of a front share one process."""
        growth, legs = [each for stage in self.stages for each in stage.cells], {}
        for k, stage in enumerate(self.stages):
            if stage.front:
                legs.setdefault((stage.front[0], stage.front[1] > 0), []).append(k)
        for own in legs.values():
            depths = {k: abs(self.stages[k].front[1]) for k in own}
            growth.append(self._front(own[0], lambda _, d=depths: lambda t: d.get(int(t), 0.0)))
        return self._problem(growth, [load(during=span) for *span, load in self._loads()])

    def alone(self, k):
        """The Problem of one stage, with none of the others' events."""
        fronts = [self._front(k, float)] if self.stages[k].front else []
        loads = [
            load(during=(start, None)) for start, end, load in self._loads() if start <= k < end
        ]
        return self._problem([*self.stages[k].cells, *fronts], loads)

    def outline(self, k):
        """The squares that are there in a stage."""
        squares = np.argwhere(self.stages[k].ground)
        return shapely.union_all(shapely.box(*squares.T, *(squares.T + 1)))
