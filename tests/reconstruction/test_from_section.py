"""From a section to grains. tests/benchmarks/sections.py measures the same with more samples."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import section_cases as cases

import gltkit as glt
from gltkit.crystals import from_section

pytestmark = pytest.mark.slow


def sample_of(tess, n=2000):
    profiles = cases.many_profiles(tess, 8)
    return profiles.isel(cell=np.random.default_rng(1).choice(profiles.sizes["cell"], n, False))


@pytest.mark.parametrize(("sigma", "within"), [(0.15, 0.02), (0.5, 0.06)])
def test_lognormal_sizes_come_back_where_the_usual_factor_fails(sigma, within):
    """The limits are three standard errors of one sample."""
    tess = cases.specimen(cases.lognormal(sigma, 2000), 1)
    section, truth = sample_of(tess), cases.true_sizes(tess.equivalent_diameter.values)
    run = glt.reconstruct(section, n_cells=600, seed=1)
    found = cases.true_sizes(glt.final_state(run).equivalent_diameter.values)
    assert found == pytest.approx(truth, rel=within)
    assert cases.true_sizes(4 / np.pi * section.circle_diameter.values) != pytest.approx(
        truth, rel=within
    )
    area = glt.compare(run).loc["area"]
    assert area.discrepancy < 2.5 * area.by_chance
    wrong = glt.compare(glt.rescale(glt.final_state(run), 1.15), section).loc["area"]
    assert wrong.discrepancy > 3 * wrong.by_chance


def test_two_modes_are_told_apart():
    diameters = np.r_[cases.lognormal(0.12, 1400), 2 * cases.lognormal(0.12, 600)]
    law = cases.unfolded(sample_of(cases.specimen(diameters, 1))).law
    small, valley, large = np.histogram(
        np.exp(law.grid), [0.7, 1.3, 1.55, 2.7], weights=law.shares
    )[0]
    assert (small, large) == pytest.approx((0.7, 0.3), abs=0.07) and valley < 0.05


def test_a_table_of_rounded_areas_without_its_small_grains(tmp_path):
    tess = cases.specimen(20 * cases.lognormal(0.3, 1500), 2, sphericity=0.84)
    areas = 10 * np.rint(sample_of(tess).area.values / 10)
    section = glt.read_section(pd.DataFrame({"Area (µm²)": areas[areas > 75]}), quiet=True)
    glt.save(glt.reconstruct(section, n_cells=200, periodic=False, seed=1), tmp_path / "run.nc")
    run = glt.load(tmp_path / "run.nc")
    sizes = glt.compare(run).loc["equivalent_diameter"]
    assert sizes.target_mean_low < tess.equivalent_diameter.mean() < sizes.target_mean_high
    assert sizes.target_mean_high < 1.15 * sizes.target_mean_low
    assert sizes["mean"] == pytest.approx(sizes.target_mean, rel=0.01)
    assert glt.final_state(run).attrs == {"periodic": 0, "unit": "µm"}
    area = glt.compare(run).loc["area"]
    assert area["mean"] == pytest.approx(area.target_mean, rel=0.06)
    figure = glt.plot_histograms(run)
    assert [trace.name for trace in figure.data] == ["target", "result"] * 2
    assert "95% intervals" in figure.to_json()
    assert len(glt.plot_histograms(section).data) == 1


def test_real_grains():
    path = Path(__file__).parents[3] / "shared" / "data" / "small_in100_labels.tif"
    if not path.is_file():
        pytest.skip("The IN100 image may not be distributed with gltkit.")
    labels = pytest.importorskip("tifffile").imread(path)
    grains = glt.read_labels(labels, quiet=True, check=False)
    weights = ~grains.on_border / (grains.image_size - grains.span - 1).prod("axis")
    truth = cases.true_sizes(grains.equivalent_diameter.values, weights.values)
    section = glt.read_section(list(labels[2::5]), quiet=True, check=False)
    assert cases.unfolded(section).law.figures()[2] == pytest.approx(truth[1], rel=0.1)


def test_phases_and_disorientations_are_handed_over_by_area():
    rng = np.random.default_rng(1)
    tess, other = (glt.tessellate(rng.random((n, 3))) for n in (800, 500))
    tess = glt.assign_phases(tess, {"a": 0.7, "b": 0.3}, contiguity={"b": 0.55}, seed=1)
    low = glt.Histogram([0, 30, 63], [0.4, 0.6])
    lattices = {"symmetry": {"b": "hexagonal"}, "c_over_a": {"b": 1.59}}
    tess = glt.assign_orientations(
        tess, disorientation={"a": low}, by_area=True, tolerance=0.02, seed=1, **lattices
    )
    section = cases.many_profiles(tess, 6)
    assert from_section.fractions_of(section)["b"] == pytest.approx(0.3, abs=0.02)
    assert from_section.contiguity_of(section) == pytest.approx({"b": 0.55}, abs=0.03)

    other = glt.assign_phases(other, section, contiguity=section, seed=1)
    other = glt.assign_orientations(other, section, disorientation=section, tolerance=0.05, seed=1)
    assert other.volume[other.phase == "b"].sum() == pytest.approx(0.3, abs=0.025)
    assert set(other.c_over_a[other.phase == "b"].values) == {1.59}
    assert "boundary area" in glt.plot_disorientations(section, phase="a").to_json()
    assert "boundary area" not in glt.plot_disorientations(other, phase="a").to_json()
    with pytest.raises(ValueError, match="by area only"):
        glt.assign_orientations(other, disorientation=section, by_area=False)
    seen = low_share(section, "boundary_length")
    assert seen == pytest.approx(low_share(tess, "face_area"), abs=0.04)
    assert low_share(other, "face_area") == pytest.approx(seen, abs=0.025)  # Half the tolerance
    assert low_share(glt.assign_orientations(other, seed=1), "face_area") < seen - 0.1


def low_share(data, weight):
    """Of the boundaries within the phase a, that below the edge of a bin."""
    within = (data.phase.values[data.pair_cells.values] == "a").all(axis=1)
    return np.average(data.disorientation[within] < 32.5, weights=data[weight][within])


def test_what_a_section_cannot_give_is_refused():
    few = glt.read_section(pd.DataFrame({"area": [1.0, 2.0, 3.0]}), quiet=True)
    with pytest.raises(ValueError, match="3 whole grains"):
        glt.reconstruct(few)
    with pytest.raises(ValueError, match="sizes only"):
        glt.reconstruct(few, match="n_faces")
    with pytest.raises(ValueError, match="holds no phase"):
        glt.assign_phases(glt.tessellate([[0.5, 0.5, 0.5]]), few)
