"""Finite elements for solids that grow and wear away at their surface, at large strain."""

from . import reference
from .errors import AccretionError, AccretionWarning, InputError, SolveError, StabilityWarning
from .growth.processes import Ablation, Accretion, Activation, Deactivation
from .io.mesh_read import read_mesh
from .io.mesh_write import write_mesh
from .loads.axial import AxialForce, AxialStretch
from .loads.constraints import Displacement, Fixed
from .loads.forces import BodyLoad, Gravity, Pressure, SurfaceLoad, Traction
from .materials.models import FibreReinforced, Gent, Hyperelastic, MooneyRivlin, NeoHookean, Yeoh
from .mesh.interval import interval
from .solver.api import equilibrate, solve, steps
from .solver.problem import Problem
from .solver.result import Result
from .solver.state import State
from .values import Field, Table

__all__ = [
    "Ablation",
    "Accretion",
    "AccretionError",
    "AccretionWarning",
    "Activation",
    "AxialForce",
    "AxialStretch",
    "BodyLoad",
    "Deactivation",
    "Displacement",
    "FibreReinforced",
    "Field",
    "Fixed",
    "Gent",
    "Gravity",
    "Hyperelastic",
    "InputError",
    "MooneyRivlin",
    "NeoHookean",
    "Pressure",
    "Problem",
    "Result",
    "SolveError",
    "StabilityWarning",
    "State",
    "SurfaceLoad",
    "Table",
    "Traction",
    "Yeoh",
    "equilibrate",
    "interval",
    "read_mesh",
    "reference",
    "solve",
    "steps",
    "write_mesh",
]

_LAZY = {
    "read_state": "io.state_file",
    "write_vtk": "io.vtk",
    "write_csv": "io.csv",
    "convergence": "study",
}


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name in ("plot", "design"):
        return import_module(f".{name}", __name__)
    if name in _LAZY:
        return getattr(import_module(f".{_LAZY[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
