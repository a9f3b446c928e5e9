"""G-code gives the volume that its slicer states, and the beads and times that its moves imply."""

import contextlib
import random
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import fem_accretion as fa

SLICES = Path(__file__).parent / "slices"
#: The length and the diameter of the filament, and the layers, as the slicers state them.
STATED = {
    "prusa": (14.04, 2.85, 4),
    "prusa_spiral": (35.67, 1.75, 10),
    "slic3r": (34.8, 1.75, 4),
    "cura": (34.7173, 1.75, 4),
}
#: With this filament a unit of E is a unit of volume.
UNIT = 2 / np.sqrt(np.pi)
START = "G0 X0 Y0 Z.2 F600\n"


@pytest.fixture
def read(tmp_path):
    def of(content, **options):
        file = tmp_path / "part.gcode"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return fa.read_gcode(file, **{"filament": UNIT} | options)

    return of


def sliced(name):
    return fa.read_gcode(SLICES / f"{name}.gcode", filament=STATED[name][1])


def held(mesh):
    return mesh.fill * np.ptp(mesh.p[:, mesh.t], axis=1).prod(axis=0)


@pytest.mark.parametrize("name", STATED)
def test_the_volume_and_the_layers_are_the_slicers(name):
    length, diameter, layers = STATED[name]
    path = sliced(name)
    assert path.volume == approx(length * np.pi * diameter**2 / 4, rel=2e-3)
    assert path.layers == layers


@pytest.mark.parametrize("name", ["prusa", "slic3r", "cura"])
@pytest.mark.parametrize("size", [0.4, (1, 1, 0.3), 2])
def test_a_solid_ring_fills_its_drawing_without_skirt_or_purge_line(name, size):
    path = sliced(name)
    mesh, births = path.mesh(size)
    # Slicers fill a drawing to a few percent. The skirt would add 7% or more.
    assert 0.94 < held(mesh).sum() / (3 * (25 - 4) * 1.2) < 1.05
    assert np.ptp(mesh.p, axis=1)[:2].max() < 10.3 + np.max(size)
    assert held(mesh).sum() <= path.volume
    assert 0 < births.min() < births.max() < path.duration


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.lower().encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("; 60 °C\n" + text).encode("cp1252"),
        lambda text: text.replace(" X", "X").replace(" Y", "\tY").replace(" E", "E").encode(),
    ],
)
@pytest.mark.parametrize("name", ["prusa", "cura"])
def test_a_file_reads_the_same_however_it_is_saved(read, name, save):
    first = sliced(name)
    again = read(save((SLICES / f"{name}.gcode").read_text()), filament=STATED[name][1])
    assert (again.volume, again.layers) == (first.volume, first.layers)
    assert again.duration == first.duration


@pytest.mark.parametrize(
    ("moves", "seconds"),
    [
        ("M82\nG1 X10 E1\nG1 X20 E2", 2),
        ("M83\nG1 X10 E1\nG1 X20 E1", 2),
        ("G1 X10 E1\nG1 X20 E2", 2),
        ("G1 X5 E.5\nG1 X10 E.5\nG1 X15 E.5\nG1 X20 E.5", 2),
        ("M82\nG1 X10 E1\nM83\nG1 X15 E.5\nM82\nG1 X20 E2", 2),
        ("M82\nG1 X10 E1\nG92 X0 E0\nG1 X10 E1", 2),
        ("G91\nG1 X10 E1\nG1 X10 E1", 2),
        (f"M83\nG20\nG1 X{20 / 25.4} E{2 / 25.4}", 2),
        ("M83\nG1 X10 E1\nG1 E-5\nG1 E5\nG1 X20 E1", 3),
        ("M83\nG1 X10 E1\nG1 X5 E-3\nG1 X10 E3\nG1 X20 E1", 3),
        ("M83\nG1 X10 E1\nG10\nG4 P500\nG4 S1.5\nG11\nG1 X20 E1", 4),
        ("M83\nM221 S200\nM220 S50\nG1 X20 E1", 4),
        ("M83\nPRINT_START BED=110\nM117 G1 X5 E9 (hi\nN7 G01 X10 E1*71\n(note) X20 E1", 2),
        ("M83\nG1 X10 E1\nG1 E-2\nT1\nG1 X20 E1", 2.2),
    ],
)
def test_each_way_to_write_one_bead(read, moves, seconds):
    path = read(START + moves)
    assert (path.volume, path.layers, path.duration) == (approx(2), 1, approx(0.02 + seconds))
    mesh, _ = path.mesh((1, 0.5, 0.2))
    assert mesh.fill == approx(np.ones(20))
    assert mesh.p.max(axis=1) - mesh.p.min(axis=1) == approx([20, 0.5, 0.2])


@pytest.mark.parametrize(
    ("arc", "turn", "lowest"),
    [
        ("G3 X10 Y10 I0 J10", 0.25, 0),
        ("G2 X10 Y10 I0 J10", 0.75, 0),
        ("G3 X10 Y10 R10", 0.25, 0),
        ("G3 X10 Y10 R-10", 0.75, -10),
        ("G2 J-10", 1, -20),
    ],
)
def test_an_arc_is_followed(read, arc, turn, lowest):
    path = read(f"{START}M83\n{arc} E3")
    assert path.duration - 0.02 == approx(2 * np.pi * turn, rel=1e-3)
    assert path.volume == approx(3)
    assert path.mesh(0.2)[0].p[1].min() == approx(lowest, abs=0.6)


def test_a_cell_is_born_when_the_nozzle_passes_it(read):
    path = read(START + "M83\nG1 X20 E2\nG0 Z.4\nG1 X0 E2")
    mesh, births = path.mesh((1, 0.5, 0.2))
    x, _, z = mesh.p[:, mesh.t].mean(axis=1)
    assert births == approx(np.where(z < 0.2, 0.02 + x / 10, 4.04 - x / 10))
    assert mesh.p[2, mesh.facets[:, mesh.boundaries["base"]]] == approx(0)


def test_a_concrete_printer_has_no_e_axis(read):
    square = "G1 X500\nG1 Y500\nG1 X0\nG1 Y0\n"
    layers = "".join(f"G1 Z{10 * k}\nM3\n{square}M5\n" for k in (1, 2, 3))
    program = f"%\nG21 G90 G17\nF6000\n{layers}G1 X900\nM30"
    path = read(program, filament=None, width=40)
    assert (path.volume, path.layers) == (approx(3 * 2000 * 40 * 10), 3)
    assert held(path.mesh((20, 20, 10))[0]).sum() == approx(path.volume)
    assert read(program).duration == approx(0.3 + 60 + 9)
    with pytest.raises(fa.InputError, match="width="):
        read(program).mesh(20)


def test_orca_names_its_features_in_its_own_way(read):
    start = "M83\nM620 S0A\nG29.1 Z0\nM1002 gcode_claim_action : 2\nG1 X0 Y-20 Z.2 F600\n"
    purge = "; FEATURE: Custom\nG1 X50 E7\n; CHANGE_LAYER\n; LAYER_HEIGHT: 0.2\n"
    lift = "G17\nG3 Z.6 I1 J0 P1\nG1 X0 Y0\nG1 Z.2\n"
    path = read(f"{start}{purge}{lift}EXCLUDE_OBJECT_START NAME=a\n; FEATURE: Wall\nG1 X20 E2")
    assert path.volume == approx(2)
    assert held(path.mesh(1)[0]).sum() == approx(2)


def test_a_skirt_with_no_name_is_left_out_and_beads_in_the_air_are_reported(read):
    skirt = "M83\nG0 Y-5 Z.2 F600\nG1 X20 E2\n"
    wall = "G0 X0 Y0\nG1 X20 E2\nG0 Z.4\nG1 X0 E2\n"
    assert held(read(skirt + wall).mesh(0.2)[0]).sum() == approx(4)
    with pytest.warns(fa.AccretionWarning, match="20.00% of the beads.*in the air"):
        assert held(read(wall.join([skirt, "G0 Y9\nG1 X10 E1"])).mesh(0.2)[0]).sum() == approx(4)


def test_a_print_weighs_what_its_filament_does(read):
    layers = "".join(f"G0 X0 Y0 Z{0.2 * k}\nG1 X4 Y3 E.4\n" for k in (1, 2, 3))
    path = read("M83\nG0 F600\n" + layers)
    mesh, births = path.mesh((1, 1, 0.3))
    loads = [fa.Fixed("base"), fa.Gravity([0, 0, -1])]
    problem = fa.Problem(
        mesh, "3d", fa.Elastic(1e6, 0.3, 2.0), [fa.Activation(births)], loads, degree=1
    )
    final = fa.solve(problem, [0, path.duration]).final
    assert [final.mass, final.reaction("base")[2]] == approx([2.4, 2.4], rel=1e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (START + "G1 X1 E1\nG5 X3 I1 J1 P1 Q1", "line 3, 'G5 X3.*G5 may change the path"),
        (START + "G18\nG2 X2 I1 E1", "line 3.*plane of G18"),
        (START + "G2 X9 I1 E1", "line 2.*not on one circle"),
        (START + "G1 X1 E1\nM206 X5", "line 3.*shifts"),
        (START + "G1 X1 A30 E1", "line 2.*axis A"),
        (START + "G1 X1,5 E1", "line 2.*followed by a number"),
        (START + "G1 X{first} E1", "line 2"),
        (START + "G1 X99999999999 E1", "line 2.*longer than any"),
        (START, "lays no bead"),
        (b"GCDE\1\0\0\0", "binary G-code"),
        (b"PK\3\4\0\0", "archive"),
        ("1,2,3\n", "line 1.*not G-code"),
    ],
)
def test_what_is_not_understood_is_refused(read, content, cause):
    with pytest.raises(fa.InputError, match=rf"part\.gcode: .*{cause}"):
        read(content)


def test_the_filament_is_the_files_or_the_callers_and_a_guess_is_reported(read):
    bead = START + "G1 X10 E1\n"
    with pytest.warns(fa.AccretionWarning, match="1.75 mm is taken"):
        assert read(bead, filament=None).volume == approx(np.pi * 1.75**2 / 4)
    with pytest.warns(fa.AccretionWarning, match="states a filament of 3 mm"):
        assert read(bead + "; filament_diameter = 3").volume == approx(np.pi * 9 / 4)
    with pytest.raises(fa.InputError, match="filament must be"):
        read(bead, filament=0)
    with pytest.raises(fa.InputError, match="the limit is 20,000,000"):
        read(bead).mesh(1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_mangled_file_gives_a_result_or_an_input_error(read, seed):
    draw, good = random.Random(seed), 0
    lines = (SLICES / f"{list(STATED)[seed]}.gcode").read_text().split("\n")[:200]
    words = "G2 G3 G91 G92 G20 M83 M200 M221 T9 I1 J.1 R0 R9 P9 S0 F0 E-9 E1e9 Z-3 Z99 X Xinf Ynan"
    for _ in range(60):
        mangled = lines.copy()
        for _ in range(draw.choice([1, 1, 3, 9])):
            at = draw.randrange(len(lines))
            kept = mangled[at][: draw.choice([0, draw.randrange(30), 99])]
            mangled[at] = " ".join([kept, *draw.sample(words.split(), draw.randrange(3))])
        with warnings.catch_warnings(), contextlib.suppress(fa.InputError):
            warnings.simplefilter("ignore", fa.AccretionWarning)
            path = read("\n".join(mangled))
            mesh, births = path.mesh(4)
            assert np.isfinite([path.duration, *births, *mesh.fill]).all()
            assert 0 < held(mesh).sum() <= path.volume * (1 + 1e-9)
            good += 1
    assert good > 10


def test_the_plot_has_each_bead_in_the_colour_of_its_time(read):
    ax = fa.plot.toolpath(read(START + "M83\nG1 X20 E2\nG0 Z.4\nG1 X0 E2"))
    assert list(ax.collections[0].get_array()) == approx([0.02, 2.04])
    with pytest.raises(fa.InputError, match='projection="3d"'):
        fa.plot.toolpath(sliced("cura"), ax=plt.subplots()[1])
    plt.close("all")
