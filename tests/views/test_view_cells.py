"""The 3D view and the section, against volumes, areas and brute-force power distances."""

import itertools

import numpy as np
import pytest
import xarray as xr

import gltkit as glt

BOX = np.array([(30.0, 32.0), (-1.0, 0.0), (0.0, 3.0)])
SIDES = BOX[:, 1] - BOX[:, 0]


def grains(n=80, periodic=True, **options):
    rng = np.random.default_rng(n)
    points, radii = BOX[:, 0] + rng.random((n, 3)) * SIDES, rng.random(n) * 0.3
    ids = 1000 - 7 * np.arange(n)
    return glt.tessellate(points, radii, box=BOX, periodic=periodic, ids=ids, **options)


def lattice():
    return glt.tessellate(BOX[:, 0] + SIDES * (np.argwhere(np.ones((2, 2, 2))) + 0.5) / 2, box=BOX)


KINDS = {
    "periodic": grains,
    "walls": lambda: grains(periodic=False),
    "one": lambda: grains(1),
    "two": lambda: grains(2),
    "lattice": lattice,
}


@pytest.fixture(params=KINDS)
def any_tess(request):
    return KINDS[request.param]()


@pytest.fixture(scope="module")
def tess():
    return grains()


def named(figure, name="cells"):
    return next(figure.select_traces({"name": name}))


def points_of(trace):
    return np.column_stack([trace.x, trace.y, trace.z]).astype(float)


def triangles_of(trace):
    return (points_of(trace) - BOX[:, 0] + 1)[np.column_stack([trace.i, trace.j, trace.k])]


def enclosed(trace):
    return np.linalg.det(triangles_of(trace)).sum() / 6


def area(trace):
    a, b, c = triangles_of(trace).transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def labels_of(trace):
    return trace.customdata[:, 0].astype(int)


def powers(tess, points):
    """The power of each point with respect to each cell's nearest image."""
    offsets = points[:, None] - tess.position.values
    offsets -= tess.periodic * SIDES * np.round(offsets / SIDES)
    return (offsets**2).sum(axis=2) - tess.radius.values**2


@pytest.mark.parametrize(
    ("cut", "sides"), [(None, (2, 1, 3)), ({"z": 1.5, "x": (30.5, None)}, (1.5, 1, 1.5))]
)
def test_the_mesh_is_the_surface_of_the_window_and_no_more(any_tess, cut, sides):
    trace = named(glt.plot_cells(any_tess, cut=cut))
    assert enclosed(trace) == pytest.approx(np.prod(sides), rel=1e-4)
    assert area(trace) == pytest.approx(2 * np.dot(sides, np.roll(sides, 1)), rel=1e-4)


def test_whole_cells_enclose_the_volume_of_the_box(any_tess):
    assert enclosed(named(glt.plot_cells(any_tess, whole=True))) == pytest.approx(6, rel=1e-4)


def test_whole_cells_hide_the_faces_between_them():
    assert area(named(glt.plot_cells(lattice(), whole=True))) == pytest.approx(22, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"whole": True}, {"around": BOX[:, 0]}])
def test_a_filter_encloses_the_cells_that_pass_it(tess, options):
    passing = tess.volume[(tess.volume >= 0.06) & (tess.n_faces <= 18)]
    where = {"volume": (0.06, None), "n_faces": (None, 18)}
    figure = glt.plot_cells(tess, where=where, **options)
    assert enclosed(named(figure)) == pytest.approx(float(passing.sum()), rel=1e-4)
    assert f"{len(passing)} of {tess.sizes['cell']} cells" in figure.layout.title.text


def test_a_cut_keeps_whole_cells_by_their_barycenters(tess):
    trace = named(glt.plot_cells(tess, whole=True, cut={"z": 1}))
    below = tess.volume[tess.barycenter[:, 2] <= 1]
    assert enclosed(trace) == pytest.approx(float(below.sum()), rel=1e-4)


def test_neighbours_across_the_box_are_drawn_together(tess):
    apart = np.abs(tess.position.sel(cell=tess.pair_cells).diff("side")[:, 0, 2]) > 2
    pair = tess.isel(pair=int(apart.values.argmax()))
    two = tess.sel(cell=pair.pair_cells.values)
    figure = glt.plot_cells(tess, cells=two.cell, around=two.position[0])
    expected = float(two.surface_area.sum() - 2 * pair.face_area)
    assert area(named(figure)) == pytest.approx(expected, rel=1e-4)


def test_exploded_cells_shrink_inside_their_own_cells(any_tess):
    trace = named(glt.plot_cells(any_tess, explode=1))
    assert enclosed(trace) == pytest.approx(6 / 8, rel=1e-4)
    if any_tess.periodic and (any_tess.sizes["cell"] <= 8):
        owners = any_tess.cell.values[powers(any_tess, points_of(trace)).argmin(axis=1)]
        assert (owners == labels_of(trace)).all()


def test_each_vertex_has_the_colour_and_details_of_its_cell(tess):
    trace = named(glt.plot_cells(tess, color="surface_area"))
    power = powers(tess, points_of(trace))
    own = power[np.arange(len(power)), tess.indexes["cell"].get_indexer(labels_of(trace))]
    assert own == pytest.approx(power.min(axis=1), abs=1e-4)
    assert trace.intensity == pytest.approx(tess.surface_area.sel(cell=labels_of(trace)).values)
    assert (trace.x.dtype, trace.i.dtype) == (np.float32, np.uint32)


def test_a_cube_has_twelve_edges():
    cube = glt.tessellate([[0.3, 0.3, 0.3]], periodic=False)
    ends = points_of(named(glt.plot_cells(cube), "edges")).reshape(-1, 3, 3)
    assert np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) == pytest.approx([1] * 12, abs=0.01)


def test_pair_characteristics_are_averaged_over_a_cell(tess):
    label = tess.cell.values[3]
    trace = named(glt.plot_cells(tess, color="nvr", cells=[label], limits=(0, 1e6)))
    own = (tess.pair_cells == label).any("side")
    assert trace.intensity[0] == pytest.approx(float(tess.nvr[own].mean()))


def test_own_values_go_by_label_and_the_rest_are_grey(tess):
    backwards = (tess.cell * 2.0).isel(cell=slice(None, 9, -1))
    painted, grey = glt.plot_cells(tess, color=backwards, explode=0.1).data[:2]
    assert painted.intensity[painted.i] == pytest.approx(2 * labels_of(painted)[painted.i])
    assert set(labels_of(grey)[grey.i]) == set(tess.cell.values[:10])


def test_classes_are_named_on_the_colour_bar(tess):
    a, b = tess.cell.values[:2].tolist()
    figure = glt.plot_cells(tess, color={a: "new", b: "<changed>"}, cells=[a])
    bar = figure.layout.coloraxis.colorbar
    assert dict(zip(bar.tickvals, bar.ticktext, strict=True))[named(figure).intensity[0]] == "new"
    assert "&lt;changed&gt;" in bar.ticktext


def test_an_outlier_does_not_take_the_colour_scale():
    many = grains(300)
    values = np.r_[1e6, np.linspace(0, 1, many.sizes["cell"] - 1)]
    figure = glt.plot_cells(many, color=values)
    assert 0.9 < figure.layout.coloraxis.cmax <= 1
    assert "highest 1%" in figure.layout.title.text


def test_generators_are_spheres_of_their_radii(tess):
    cell = tess.isel(cell=int(tess.radius.argmax("cell")))
    balls = named(glt.plot_cells(tess, generators=True, cells=[int(cell.cell)]), "generators")
    distances = np.linalg.norm(points_of(balls) - cell.position.values, axis=1)
    assert distances == pytest.approx(float(cell.radius), rel=1e-4)
    assert enclosed(balls) == pytest.approx(4 / 3 * np.pi * float(cell.radius) ** 3, rel=0.05)


@pytest.mark.parametrize(("most", "words"), [(9000, "outer ones"), (2000, "in the middle")])
def test_too_many_faces_give_a_part_and_say_so(most, words):
    many = grains(2500)
    figure = glt.plot_cells(many, explode=0.2, whole=True, max_faces=most)
    drawn = many.sel(cell=np.unique(labels_of(named(figure))))
    assert 0.3 * most < drawn.n_faces.sum() <= most
    assert f"{drawn.sizes['cell']:,} {words}" in figure.layout.title.text


@pytest.mark.parametrize("options", [{}, {"generators": True, "around": (31, 0, 1)}])
def test_an_empty_selection_draws_the_box(tess, options):
    figure = glt.plot_cells(tess, cells=[], **options)
    assert len(named(figure).i) == 0
    assert np.nanmax(points_of(named(figure, "box")), axis=0) == pytest.approx(BOX[:, 1])


def test_the_scene_is_in_proportion_and_inside_the_cameras_view(tess):
    scene = glt.plot_cells(tess, whole=True).layout.scene
    aspect = np.array([scene.aspectratio[axis] for axis in "xyz"])
    scales = aspect / [np.ptp(scene[f"{axis}axis"].range) for axis in "xyz"]
    assert scales == pytest.approx(scales[0])
    eye = np.array([scene.camera.eye[axis] for axis in "xyz"])
    ahead = np.array([0, 0, scene.camera.center.z]) - eye
    right = np.cross(ahead, [0, 0, 1])
    up = np.cross(right, ahead)
    rays = np.array(list(itertools.product([-0.5, 0.5], repeat=3))) * aspect - eye
    slopes = (rays @ up / np.linalg.norm(up)) / (rays @ ahead / np.linalg.norm(ahead))
    assert np.abs(slopes).max() < np.tan(np.pi / 8)  # Plotly's camera sees 45 degrees.


def rings_of(figure):
    for trace in figure.select_traces({"fill": "toself"}):
        points = np.column_stack([trace.x, trace.y])
        for ring in np.split(points, np.flatnonzero(np.isnan(trace.x)) + 1)[:-1]:
            yield ring[:-1], trace.fillcolor


@pytest.mark.parametrize(("axis", "at"), [("z", None), ("z", 0), ("x", 32), ("y", -0.3)])
def test_a_section_tiles_the_side_of_the_box(any_tess, axis, at):
    rings = [ring for ring, _ in rings_of(glt.plot_section(any_tess, axis=axis, at=at))]
    total = sum(abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 for x, y in map(np.transpose, rings))
    assert total == pytest.approx(6 / SIDES["xyz".index(axis)])


def test_polygons_belong_to_the_generator_of_least_power(tess):
    figure = glt.plot_section(tess, axis="y", at=-0.3, color=tess.volume > 0.08)

    def owners(points):
        return tess.isel(cell=powers(tess, np.insert(points, 1, -0.3, axis=1)).argmin(axis=1))

    marks = named(figure)
    assert (owners(np.column_stack([marks.x, marks.y])).cell == labels_of(marks)).all()
    fills = set()
    for ring, fill in rings_of(figure):
        inside = owners(0.99 * ring + 0.01 * ring[:-1].mean(axis=0))
        assert len(set(inside.cell.values)) == 1
        fills.add((bool(inside.volume[0] > 0.08), fill))
    assert len(fills) == len(dict(fills)) == len({fill for _, fill in fills}) == 2


@pytest.mark.parametrize("plot", ["plot_cells", "plot_section"])
def test_users_text_stays_text(plot):
    text = "<i>%{x}$"
    marked = grains(5, unit=text)
    color = xr.DataArray(marked.volume.values, name=text)
    figure = getattr(glt, plot)(marked, color=color, title=text)
    assert text not in str(figure.to_dict())
    assert "cell volume (&lt;i&gt;&#37;{x}&#36;³)" in named(figure).hovertemplate


@pytest.mark.parametrize(
    "options",
    [
        {"color": "colour"},
        {"color": [1, 2]},
        {"color": {"a": 1}},
        {"cut": 0.5},
        {"cut": {"w": 1}},
        {"cut": {"z": -1}},
        {"where": {"volume": 3}},
        {"where": {"volume": (2, 1)}},
        {"cells": [1]},
        {"cells": [0.5]},
        {"around": (1, 2)},
        {"explode": -1},
        {"opacity": 2},
        {"limits": (0, np.nan)},
        {"max_faces": 0},
    ],
    ids=str,
)
def test_bad_options_are_named(tess, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        glt.plot_cells(tess, **options)


def test_bad_data_and_planes_are_named(tess):
    with pytest.raises(ValueError, match="data"):
        glt.plot_cells(tess[["volume"]])
    with pytest.raises(ValueError, match="at must"):
        glt.plot_section(tess, at=4)
