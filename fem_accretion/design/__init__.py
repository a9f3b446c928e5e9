"""Process design: the history or the mesh that leads to a wanted part, and many runs at once."""

from .calibration import Calibration, calibrate
from .history import Fit, fit_history
from .runs import Sweep, sweep
from .shape import Compensation, compensate

__all__ = [
    "Calibration",
    "Compensation",
    "Fit",
    "Sweep",
    "calibrate",
    "compensate",
    "fit_history",
    "sweep",
]
