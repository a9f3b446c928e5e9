"""The layered build of `layered.py` in NGSolve, as a linear problem at small strain."""

import os

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured3DMesh


def settlement(counts, side, gravity):
    """How far the middle node sinks. Each layer is assembled once, and brings a new factor."""
    ng.SetNumThreads(int(os.environ.get("OMP_NUM_THREADS", 1)))
    sizes = side * np.array(counts)
    mesh = MakeStructured3DMesh(True, *counts, mapping=lambda *x: tuple(sizes * x))
    levels = np.rint(mesh.ngmesh.Coordinates() / side).astype(int)
    layers = np.array([max(levels[v.nr, 2] for v in cell.vertices) for cell in mesh.Elements()])
    space = ng.H1(mesh, order=1, dim=3)
    u, v = space.TnT()
    # mu = 1 and bulk = 10.
    stress = 2 * ng.Sym(ng.Grad(u)) + (10 - 2 / 3) * ng.Trace(ng.Grad(u)) * ng.Id(3)
    new = ng.BitArray(mesh.ne)
    layer = ng.dx(definedonelements=new)
    stiffness = ng.BilinearForm(ng.InnerProduct(stress, ng.Grad(v)) * layer, symmetric=True)
    weight, moved = ng.LinearForm(-gravity * v[2] * layer), ng.GridFunction(space)
    with ng.TaskManager():
        # The first assembly fixes the pattern.
        new.Set()
        total = stiffness.Assemble().mat.CreateMatrix()
        total.AsVector()[:] = 0
        for k in range(1, counts[2] + 1):
            new.Clear()
            for cell in np.flatnonzero(layers == k).tolist():
                new.Set(cell)
            stiffness.Assemble()
            weight.Assemble()
            total.AsVector().data += stiffness.mat.AsVector()
            free = ng.BitArray(((levels[:, 2] > 0) & (levels[:, 2] <= k)).tolist())
            moved.vec.data += total.Inverse(free, inverse="sparsecholesky") * weight.vec
    middle = np.flatnonzero((levels == np.array(counts) // 2).all(axis=1))[0]
    return -float(moved.vec.FV().NumPy().reshape(-1, 3)[middle, 2])
