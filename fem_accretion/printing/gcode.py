"""Reading G-code: its words, and what slicers say in its comments."""

import os
import re
from collections.abc import Iterator
from numbers import Real

import numpy as np

from ..arrays import Array
from ..errors import InputError, warn
from ..io.atomic import as_path
from ..io.text import decode, read_bytes
from ..limits import MAX_GCODE_BYTES
from .beads import Beads, stacked
from .machine import COLUMNS, Machine, Words
from .toolpath import Toolpath

_WORD, _BRACKETS = re.compile(r"([A-Z])([^A-Z]*)"), re.compile(r"\([^)]*\)?|\*\d*\s*$")
_LINE_NUMBER, _MACRO = re.compile(r"N\d+\s*"), re.compile(r"[A-Z][A-Z_]|[%@$/]|O\d")
_COMMAND = re.compile(r"([GMT])\s*(\d{1,6}(?:\.\d)?)(?![\d.])")
#: The M commands whose words are read. Others may be followed by any text.
_READ = {3, 4, 5, 82, 83, 200, 220, 221}
#: What lays a course of its own before the print, or beside it.
_NOT_THE_PART = re.compile(r"SKIRT|BRIM|CUSTOM|(WIPE|PRIME).TOWER")
_NEW_LAYER = ("LAYER:", "LAYER_CHANGE", "CHANGE_LAYER")
_DIAMETER = re.compile(r"(?:FILAMENT|MATERIAL)[_ ]DIAMETER\S* *[=:] *(\d*\.?\d+)")
_USUAL_FILAMENT = 1.75


def read_gcode(
    path: str | os.PathLike[str], *, filament: float | None = None, width: float | None = None
) -> Toolpath:
    """The beads that a printer would lay, and when. Lengths are in mm, and times in s.

    Parameters
    ----------
    filament
        Its diameter, if the file does not state it.
    width
        That of the beads, for a file with no E axis, as of a concrete printer. Each level G1 then
        lays a bead, unless M5 has stopped the pump.
    """
    for name, value in (("filament", filament), ("width", width)):
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < 1e6):
            raise InputError(f"{name} must be a length in mm, above 0, not {value!r}")
    file = as_path(path)
    try:
        data = read_bytes(file, MAX_GCODE_BYTES)
        if data.startswith(b"GCDE"):
            raise InputError("this is binary G-code; turn that off in the slicer, and export again")
        if data.startswith((b"PK\3\4", b"\x1f\x8b")):
            raise InputError("this is an archive; take the G-code out of it")
        text = decode(data).upper()
        program = _Program(text, Machine())
        # With neither M82 nor M83, an E that does not keep rising counts from the last move.
        if program.machine.relative is None and program.machine.falls > program.machine.rises / 2:
            program = _Program(text, Machine(relative=True))
        return program.toolpath(filament, width)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _words(code: str) -> Words:
    try:
        return {name: float(value) for name, value in _WORD.findall(code)}
    except ValueError:
        raise InputError("each letter must be followed by a number") from None


def _commands(code: str) -> Iterator[tuple[str, float, str]]:
    """Each command of a line, with the text that follows it. A CNC program may have several."""
    while found := _COMMAND.match(code):
        letter, number, code = found[1], float(found[2]), code[found.end() :].lstrip()
        if letter == "G" and (later := re.search("[GM]", code)):
            # Modes hold for the move on their line, wherever they stand.
            yield from _commands(code[later.start() :])
            code = code[: later.start()]
        yield letter, number, code
        if letter != "M" or number not in (3, 4, 5):
            return


class _Program:
    """A text, run on a machine."""

    def __init__(self, text: str, machine: Machine) -> None:
        self.machine, self._diameter = machine, 0.0
        #: The lines from which on beads are of the part or not, and have a stated height.
        self._parts: list[tuple[int, float]] = [(0, True)]
        self._heights: list[tuple[int, float]] = [(0, np.nan)]
        self._first_layer = 0
        for machine.line, line in enumerate(text.split("\n"), 1):
            code, _, comment = line.partition(";")
            try:
                if code := code.strip():
                    self._obey(code)
                elif comment:
                    self._note(comment.strip())
            except InputError as error:
                raise InputError(f"line {machine.line}, {line.strip()[:60]!r}: {error}") from None

    def _obey(self, code: str) -> None:
        machine = self.machine
        if code[0] == "N" or "(" in code or "*" in code:
            code = _BRACKETS.sub(
                " ", _LINE_NUMBER.sub("", code, 1) if code[0] == "N" else code
            ).strip()
        if code[:3] in ("G1 ", "G0 ") and "G" not in (rest := code[3:]) and "M" not in rest:
            machine.g(int(code[1]), _words(rest))
        elif _COMMAND.match(code):
            for letter, number, rest in _commands(code):
                self._command(letter, number, rest)
        elif code.startswith("SET_GCODE_OFFSET") and machine.printing:
            raise InputError("an offset shifts the path, and is not understood")
        elif code[:1] in ("X", "Y", "Z", "E", "F") and not _MACRO.match(code):
            machine.g(machine.motion or 0, _words(code))
        elif code and not (_MACRO.match(code) or code[0] in "TS"):
            raise InputError("this is not G-code")

    def _command(self, letter: str, number: float, rest: str) -> None:
        if letter == "T":
            self.machine.select(int(number))
        elif letter == "M":
            self.machine.m(number, _lenient(rest) if number in _READ else {})
        else:
            self.machine.g(number, _words(rest) if number in (0, 1, 2, 3, 92) else _lenient(rest))

    def _note(self, comment: str) -> None:
        line = self.machine.line
        if comment.startswith(("TYPE:", "FEATURE:")):
            self._parts.append((line, not _NOT_THE_PART.search(comment)))
        elif found := re.match(r"(?:LAYER_)?HEIGHT: *(\d*\.?\d+)", comment):
            self._heights.append((line, float(found[1]) or np.nan))
        elif comment.startswith(_NEW_LAYER) and not self._first_layer:
            self._first_layer = line
            self._parts.append((line, True))
            self.machine.prime()
        elif comment.startswith("FLAVOR:ULTIGCODE"):
            self.machine.volumetric = True
        elif not self._diameter and (found := _DIAMETER.search(comment)):
            self._diameter = float(found[1])

    def _section(self, filament: float | None) -> float:
        """The volume of a unit of E."""
        if self.machine.volumetric:
            return 1.0
        if not (self._diameter or filament):
            warn(f"the file states no filament, so {_USUAL_FILAMENT} mm is taken; give filament=")
        elif self._diameter and filament and abs(filament / self._diameter - 1) > 1e-3:
            warn(
                f"the file states a filament of {self._diameter:g} mm, so {filament:g} is not used"
            )
        return float(np.pi / 4 * (self._diameter or filament or _USUAL_FILAMENT) ** 2)

    def toolpath(self, filament: float | None, width: float | None) -> Toolpath:
        """What the moves have laid."""
        moves = np.frombuffer(self.machine.moves).reshape(-1, len(COLUMNS)).T
        ends, (times, pushed, working, lines) = moves[:3], moves[3:]
        run, rise = np.hypot(*np.diff(ends[:2])), np.abs(np.diff(ends[2]))
        extruded = bool((pushed[1:] * run).any())
        laying = (run > 0) & (pushed[1:] > 0) if extruded else (working[1:] > 0) & (rise < run / 4)
        if not (last := 1 + np.flatnonzero(laying)).size:
            raise InputError("it lays no bead: no move extrudes")
        if self.machine.unfed:
            warn("some beads are laid before any F gives a speed, so their times are a guess")

        def stated(notes: list[tuple[int, float]]) -> Array:
            since, values = np.transpose(notes)
            return np.asarray(values[since.searchsorted(lines[last]) - 1])

        part = (stated(self._parts) > 0) & (lines[last] > self._first_layer)
        if not part.any():
            part[:] = True
        start, end = ends[:, last - 1], ends[:, last]
        heights, layers = stacked(start[:, part], end[:, part], stated(self._heights)[part])
        if extruded:
            volumes = self._section(filament) * pushed[last]
            # Slicers leave the printer's own purge line out of their figure.
            total, volumes = volumes[part | (lines[last] > self._first_layer)].sum(), volumes[part]
        else:
            volumes = (width or np.nan) * heights * run[last - 1][part]
            total = volumes.sum()
        when = np.array([times[last - 1], times[last]])[:, part]
        beads = Beads(start[:, part], end[:, part], when, heights, volumes)
        return Toolpath(beads, layers, float(times[-1]), float(total))


def _lenient(code: str) -> Words:
    """Words that may be bare letters, as in G28 X, or be followed by text."""
    found = re.findall(r"([A-Z])\s*([-+]?(?:\d{1,12}\.?\d*|\.\d+))?", code)
    return {name: float(value or 0) for name, value in found}
