"""Pictures of states and runs. Each function takes and returns Matplotlib axes.

A quantity is a name of `State.field`, a component such as "stress_zz", "stress_θθ" (or
"stress_tt") or "displacement_y", or the bare name of a vector, for its length.
"""

from .animation import animate
from .bodies import field
from .lines import history, profile
from .paths import toolpath

__all__ = ["animate", "field", "history", "profile", "toolpath"]
