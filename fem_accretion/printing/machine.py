"""A printer that obeys G-code, and records its moves."""

import math
from array import array

from ..errors import InputError

Words = dict[str, float]
#: What is recorded of each move; see `Machine.moves`.
COLUMNS = ("x", "y", "z", "time", "pushed", "working", "line")
#: An arc is followed in chords of at most this angle, which are 0.04% shorter.
_CHORD = 0.1
#: No printer has a longer reach in mm, and no arc has more turns.
_REACH, _TURNS = 1e7, 100
#: In mm a minute, for moves before the first F.
_FEED = 1500.0

#: These leave the path as it is: modes of CNC programs, and the probing, levelling and wiping that
#: firmware does by itself.
_IDLE = {12, 27, 29, 30, 32, 34, 35, 39, 40, 49, 54, 61, 64, 76, 80, 94, 130, 150, 380, 389, 392}
#: These shift or repeat the moves that follow, which does no harm until the print has begun.
_SHIFTING = {206, 218, 290, 428, 605, 808}


class Machine:
    """Call `g` and `m` for each command. Lengths are recorded in mm, and times in s.

    Attributes
    ----------
    moves
        `COLUMNS` of one move after another: where and when it ends, the length of filament that it
        pushes beyond all that was drawn back, whether it is a G1 with the pump on, and its line.
    relative
        Whether E counts from the last move; None until the file says.
    """

    def __init__(self, relative: bool | None = None) -> None:
        self.moves, self.line = array("d", [0.0] * len(COLUMNS)), 0
        self.relative, self.printing, self.unfed = relative, False, False
        #: Whether E is a volume; and the counts of the moves along which it falls and rises.
        self.volumetric, self.falls, self.rises = False, 0, 0
        self._at, self._offset, self._e, self._time = [0.0] * 3, [0.0] * 3, 0.0, 0.0
        self._incremental, self._unit, self._feed, self._plane = False, 1.0, 0.0, 17
        self._speed, self._flow, self._pump, self._centres = 1.0, 1.0, True, False
        self._tool, self._owed = 0, {0: 0.0}
        #: The last motion command, which a line of bare coordinates repeats.
        self.motion: int | None = None

    def g(self, code: float, words: Words) -> None:
        """Obey a G command."""
        if code in (0, 1, 2, 3):
            self.motion = int(code)
            self._move(self.motion, words)
        elif code == 4:
            self._time += max(words.get("S", words.get("P", 0) / 1e3), 0)
            self._record(self._at, 0.0, False)
        elif code in (17, 18, 19):
            self._plane = int(code)
        elif code in (20, 21):
            self._unit = 25.4 if code == 20 else 1.0
        elif code == 28:
            for axis, name in enumerate("XYZ"):
                if name in words or not words.keys() & set("XYZ"):
                    self._at[axis] = self._offset[axis] = 0.0
            self._record(self._at, 0.0, False)
        elif code in (90, 91):
            self._incremental = code == 91
        elif code in (90.1, 91.1):
            self._centres = code == 90.1
        elif code == 92:
            self._rename(words or dict.fromkeys("XYZE", 0.0))
        elif code == 92.1:
            self._offset = [0.0] * 3
        # G10 and G11 are the firmware's own retraction, but G10 L sets an offset.
        elif not (int(code) in _IDLE or (code in (10, 11) and "L" not in words)):
            raise InputError(f"G{code:g} may change the path, and is not understood")

    def m(self, code: float, words: Words) -> None:
        """Obey an M command."""
        if code in (82, 83):
            self.relative = code == 83
        elif code in (3, 4, 5):
            self._pump = code != 5
        elif code == 200:
            self.volumetric = bool(words.get("S", words.get("D", self.volumetric)))
        elif code in (220, 221) and words.get("S", 0) > 0:
            setattr(self, "_speed" if code == 220 else "_flow", words["S"] / 100)
        elif code in _SHIFTING and (self.printing or code == 808):
            raise InputError(f"M{code:g} shifts or repeats the path, and is not understood")

    def select(self, tool: int) -> None:
        """Change the tool. Each has drawn back its own filament."""
        self._tool = tool
        self._owed.setdefault(tool, 0.0)

    def prime(self) -> None:
        """Take the nozzles for full, as slicers do after the printer's own start."""
        self._owed = dict.fromkeys(self._owed, 0.0)

    def _rename(self, words: Words) -> None:
        for axis, name in enumerate("XYZ"):
            if name in words:
                self._offset[axis] = self._at[axis] - self._unit * words[name]
        if "E" in words:
            self._e = self._unit * words["E"]

    def _move(self, code: int, words: Words) -> None:
        start, end, unit = self._at, self._at.copy(), self._unit
        origin, push = start if self._incremental else self._offset, 0.0
        for name, value in words.items():
            if name in "XYZ":
                axis = ord(name) - ord("X")
                end[axis] = origin[axis] + unit * value
            elif name == "E":
                push = unit * value - (0.0 if self.relative or self._incremental else self._e)
                self._e += push
            elif name == "F":
                self._feed = unit * value if value > 0 else self._feed
            elif name in "ABCUVW" and value:
                raise InputError(f"the axis {name} may change the path, and is not understood")
        points = [end] if code < 2 else self._arc(start, end, words, code == 2)
        length = len(points) * math.dist(start, points[0])
        if not length + abs(push) < _REACH:
            raise InputError("this move is longer than any printer's")
        if length and "E" in words:
            self.falls, self.rises = self.falls + (push <= 0 < words["E"]), self.rises + (push > 0)
        owed = self._owed[self._tool] - push
        self._owed[self._tool] = max(owed, 0.0)
        pushed = self._flow * max(-owed, 0.0) / len(points)
        if length and pushed:
            self.printing, self.unfed = True, self.unfed or not self._feed
        lasts = 60 * (length or abs(push)) / (self._speed * (self._feed or _FEED) * len(points))
        for point in points:
            self._time += lasts
            self._record(point, pushed, code > 0 and self._pump)
        self._at = end

    def _record(self, point: list[float], pushed: float, working: bool) -> None:
        self.moves.extend((*point, self._time, pushed, working, self.line))

    def _arc(
        self, start: list[float], end: list[float], words: Words, clockwise: bool
    ) -> list[list[float]]:
        """The ends of equal chords."""
        if self._plane != 17:
            raise InputError(f"an arc in the plane of G{self._plane} is not understood")
        a, b = complex(*start[:2]), complex(*end[:2])
        if words.keys() & set("IJ"):
            origin = complex(*self._offset[:2]) if self._centres else a
            centre = origin + self._unit * complex(words.get("I", 0), words.get("J", 0))
        elif a != b and (radius := self._unit * words.get("R", 0)):
            rise = math.sqrt(max((radius / abs(b - a)) ** 2 - 0.25, 0))
            centre = a + (b - a) * complex(0.5, rise if clockwise == (radius < 0) else -rise)
        else:
            raise InputError("an arc needs I and J, or R and an end apart from its start")
        first, last = a - centre, b - centre
        if not 0 < abs(first) < _REACH or abs(abs(last) - abs(first)) > 0.1 + 0.05 * abs(first):
            raise InputError("the ends of this arc are not on one circle")
        turn, way = last * first.conjugate(), -1 if clockwise else 1
        angle = (way * math.atan2(turn.imag, turn.real)) % math.tau if a != b else math.tau
        angle += math.tau * min(max(words.get("P", 1) - 1, 0), _TURNS)
        shares = [(k + 1) / count for count in [math.ceil(angle / _CHORD)] for k in range(count)]
        turned = (complex(math.cos(angle * s), way * math.sin(angle * s)) for s in shares)
        places = [centre + first * each for each in turned]
        rise = end[2] - start[2]
        return [
            *(
                [at.real, at.imag, start[2] + s * rise]
                for at, s in zip(places[:-1], shares, strict=False)
            ),
            end,
        ]
