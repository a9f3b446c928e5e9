"""Meshes as other programs write them can be grown, ablated and loaded."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import fem_accretion as fa

MESHES = Path(__file__).parents[2] / "shared" / "meshes"
RUBBER = fa.NeoHookean(1.0, density=1.0)
#: The public meshes' areas and volumes, as their collection lists them.
SIZES = {
    "annulus.msh": 0.735267,
    "square.msh": 1.0,
    "tagged_gmsh4.msh": 0.55,
    "cylinder_stokes.msh": 48.450471,
    "beams.msh": 0.12,
    "quadratic_tri.msh": 0.785389,
    "quadratic_quad.msh": 0.785398,
    "mixedtriquad.msh": 0.386444,
}

pytestmark = pytest.mark.skipif(not MESHES.is_dir(), reason="the shared meshes are not here")


def read(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fa.AccretionWarning)
        return fa.read_mesh(path)


@pytest.mark.parametrize("path", sorted(MESHES.glob("awkward/*")), ids=lambda path: path.name)
def test_an_awkward_file_gives_the_answer_of_the_clean_one(path):
    def grown(path):
        loads = [fa.Fixed("base"), fa.Gravity([0, -0.2])]
        problem = fa.Problem(
            read(path), "plane_strain", {"wall": RUBBER}, [fa.Accretion("top", 0.5)], loads
        )
        state = fa.solve(problem, np.linspace(0, 1, 4)).final
        return state.mass, state.area("top"), state.field("von_mises").max()

    assert grown(path) == pytest.approx(grown(MESHES / "awkward" / "clean.msh"), rel=1e-8)


@pytest.mark.parametrize("name", SIZES)
def test_a_public_mesh_is_hydrostatic_under_pressure(name):
    mesh = read(MESHES / "public" / name)
    mesh = mesh.with_boundaries({"all": mesh.boundary_facets()})
    kinematics, solid = "3d" if mesh.dim() == 3 else "bar", fa.NeoHookean(1.0, bulk=2.0)
    loads = [fa.Pressure("all", 0.1)] + [fa.AxialStretch(0.95 ** (1 / 3))] * (mesh.dim() == 2)
    problem = fa.Problem(mesh, kinematics, solid, loads=loads, degree=1 if mesh.dim() == 3 else 2)
    state = fa.solve(problem, [0], stability="ignore").final
    assert state.volume == pytest.approx(0.95 * SIZES[name], rel=2e-6)
    assert state.field("pressure") == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize("name", ["quadratic_tri.msh", "quadratic_quad.msh"])
@pytest.mark.parametrize(("process", "radius"), [(fa.Accretion, 0.7), (fa.Ablation, 0.3)])
def test_a_disc_stays_round(name, process, radius):
    mesh = read(MESHES / "public" / name)
    mesh = mesh.with_boundaries({"rim": mesh.boundary_facets()})
    state = fa.solve(
        fa.Problem(mesh, "plane_strain", RUBBER, [process("rim", 0.2)]), np.linspace(0, 1, 5)
    ).final
    assert state.volume == pytest.approx(np.pi * radius**2, rel=5e-3)
    x = state.boundary("rim") - (state.points @ state.weights / state.volume)[:, None]
    # A cut is straight over half a cell, up to 0.085 here, so it misses by 0.085²/(8 × 0.3).
    assert np.hypot(*x) == pytest.approx(radius, abs=3e-3 if process is fa.Ablation else 1e-4)


def test_a_front_passes_from_a_coarse_mesh_into_its_layers():
    growth = [fa.Accretion("exter", 0.3), fa.Ablation("inter", 0.45)]
    loads = [fa.Pressure("inter", lambda t: 0.02 * t)]
    problem = fa.Problem(
        read(MESHES / "public" / "annulus.msh"), "plane_strain", RUBBER, growth, loads
    )
    ring = fa.Problem(
        fa.interval(0.1, 0.5, 16),
        "cylinder",
        RUBBER,
        [fa.Accretion("outer", 0.3), fa.Ablation("inner", 0.45)],
        [fa.Pressure("inner", lambda t: 0.02 * t), fa.AxialStretch(1.0)],
    )
    found, expected = (fa.solve(each, np.linspace(0, 1, 17)).final for each in (problem, ring))
    # The mesh is a polygon of 15 sides, whose area is 3% below the circle's.
    assert found.mass == pytest.approx(expected.mass, rel=0.03)
