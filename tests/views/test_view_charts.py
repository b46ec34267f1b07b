"""Histograms, traces and studies, against numbers worked out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gltkit as glt


def sample(unit="", **values):
    return xr.Dataset(
        {name: (name + "_row", v) for name, v in values.items()}, attrs={"unit": unit}
    )


def shares(trace):
    pairs = zip(trace.hovertext, trace.customdata, strict=True)
    return {words: share for words, share in pairs if share}


def test_a_target_may_have_any_form_that_reconstruct_takes():
    data = sample(volume=[1.0, 2.0, 3.0, 50.0])
    for target in [
        {"volume": [1, 2, 3, 4]},
        {"volume": stats.uniform(1, 3)},
        pd.DataFrame({"volume": [1.5, 2, 3]}),
    ]:
        figure = glt.plot_histograms(data, target=target)
        expected = glt.compare(data, target).discrepancy["volume"]
        assert figure.layout.annotations[0].text.endswith(f" {expected:.3f}")


def test_a_catch_all_bin_becomes_one_bar_beside_the_others():
    target = {"nvr": glt.Histogram([0, 1, 2, 3, 1e5], [4, 3, 2, 1])}
    figure = glt.plot_histograms(sample(nvr=[0.5, 1.5, 50, 2e5]), target=target)
    wanted, result = figure.data
    assert shares(wanted) == pytest.approx(
        {"0 to 1": 0.4, "1 to 2": 0.3, "2 to 3": 0.2, "≥ 3": 0.1}
    )
    assert shares(result) == {"0 to 1": 0.25, "1 to 2": 0.25, "≥ 3": 0.5}
    assert wanted.x[-1] < figure.layout.xaxis.range[1] < 5
    # 0.15 + 0.05 + 0.2 + 0.15, and 0.25 outside the bins.
    assert figure.layout.annotations[0].text == "discrepancy 0.800"


def test_a_uniform_sample_is_flat_on_uneven_bins():
    data = sample(volume=np.arange(600) / 100)
    figure = glt.plot_histograms(data, bins={"volume": [0, 1, 2, 3, 6]})
    assert figure.data[0].y[1:-1] == pytest.approx([1 / 6] * 4)
    assert figure.layout.yaxis.title.text == "share of cells"
    assert "a bar's area is its share" in figure.layout.title.text


def test_a_long_tail_is_gathered_and_nothing_is_lost():
    values = np.random.default_rng(0).pareto(1.5, 5000)
    figure = glt.plot_histograms(sample(volume=values))
    assert figure.layout.xaxis.range[1] < values.max() / 3
    assert figure.data[0].customdata.sum() == pytest.approx(1)
    edge = figure.data[0].x[-2] + figure.data[0].width[-2] / 2
    assert figure.data[0].y[-1] == pytest.approx((values >= edge).mean())


def test_geometric_bins_get_a_logarithmic_axis():
    figure = glt.plot_histograms(sample(volume=[2, 20, 200]), bins={"volume": [1, 10, 100, 1000]})
    assert figure.data[0].width[1:-1] == pytest.approx([1, 1, 1])
    assert figure.layout.xaxis.ticktext == ("1", "10", "100", "1,000")


def test_samples_are_overlaid_on_the_bins_of_a_measured_target():
    data = {"<a>": sample(n_faces=[4, 5, 9]), "b": sample(n_faces=[5.0, 6.0, np.nan], volume=[1])}
    figure = glt.plot_histograms(data, target=sample(n_faces=[5, 6]))
    assert [trace.name for trace in figure.data] == ["target", "&lt;a&gt;", "b"]
    assert shares(figure.data[1]) == pytest.approx({"&lt; 5": 1 / 3, "5": 1 / 3, "&gt; 6": 1 / 3})
    assert shares(figure.data[2]) == {"5": 0.5, "6": 0.5}
    assert "1.333" in figure.layout.annotations[0].text


def test_panels_carry_units():
    tess = glt.tessellate([[0.5, 0.5, 0.5]], unit="µm", periodic=False)
    figure = glt.plot_histograms(tess, characteristics=["volume", "edge_length", "nvr"])
    titles = [axis.title.text for axis in figure.select_xaxes()]
    assert titles == ["cell volume (µm³)", "edge length (µm)", "neighbour volume ratio"]


@pytest.mark.parametrize(
    "options",
    [
        {"characteristics": "size"},
        {"characteristics": "nvr"},
        {"characteristics": []},
        {"target": [1, 2]},
        {"target": {"size": glt.Histogram([0, 1], [1])}},
        {"target": sample("mm", volume=[1.0])},
        {"bins": 3},
        {"bins": {"volume": [2, 1]}},
    ],
)
def test_bad_histogram_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        glt.plot_histograms(sample("µm", volume=[1.0, 2.0]), **options)


def run_of(**variables):
    _, draws = np.shape(next(iter(variables.values())))
    coords = {"step": ("draw", 10 * np.arange(draws))}
    trace = xr.Dataset({name: (("chain", "draw"), v) for name, v in variables.items()}, coords)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs={"unit": "m"}), "trace": trace})


def test_each_chain_has_a_line_and_empty_variables_no_panel():
    run = run_of(volume_variance=[[1, 2], [3, 4]], acceptance_move=np.full((2, 2), np.nan))
    figure = glt.plot_trace(run, x="seconds", seconds=0.5)
    lines = [(line.x.tolist(), line.y.tolist()) for line in figure.data]
    assert lines == [([0, 0.5], [1, 2]), ([0, 0.5], [3, 4])]
    assert [note.text for note in figure.layout.annotations] == ["cell volume, variance (m⁶)"]


def test_each_run_is_spread_over_its_own_duration():
    runs = {1: run_of(energy=[[3, 2, 1]]), "slow": run_of(energy=[[3, 2]])}
    figure = glt.plot_trace(runs, x="seconds", seconds={"slow": 8, 1: 2})
    assert [line.x.tolist() for line in figure.data] == [[0, 1, 2], [0, 8]]
    for seconds in (None, 2.0, {"slow": 8}):
        with pytest.raises(ValueError, match="duration of each run"):
            glt.plot_trace(runs, x="seconds", seconds=seconds)


def test_views_draw_a_real_run_with_its_target():
    faces = glt.Histogram([7.5, 12.5, 16.5, 24.5], [1, 2, 1])
    model = glt.Model([glt.MatchHistogram("n_faces", faces, theta=100)], activity=400)
    run = glt.simulate(model, 500, chains=2, seed=1, threads=1)
    tess, last = glt.final_state(run), run["trace"].n_faces_discrepancy.values[0, -1]
    assert glt.plot_histograms(run).layout.annotations[0].text == f"discrepancy {last:.3f}"
    assert glt.plot_trace(run, variables="n_cells").data[0].y[-1] == tess.sizes["cell"]
    assert glt.plot_cells(run).to_json() == glt.plot_cells(tess).to_json()
    assert glt.plot_section(run).to_json() == glt.plot_section(tess).to_json()


def test_runs_keep_their_colours_and_negative_panels_stay_linear():
    runs = {"a": run_of(energy=[[-1, 2]]), "b": run_of(energy=[[3, 4]], n_cells=[[5, 600]])}
    figure = glt.plot_trace(runs, log_y=True)
    assert [(line.name, line.showlegend) for line in figure.data] == [
        ("a", True),
        ("b", True),
        ("b", False),
    ]
    assert figure.data[0].line.color != figure.data[1].line.color == figure.data[2].line.color
    assert [axis.type for axis in figure.select_yaxes()] == [None, "log"]


def test_thinning_keeps_spikes_and_ends():
    energy = np.zeros((1, 50_001))
    energy[0, [777, 40_001]] = 9, -9
    line = glt.plot_trace(run_of(energy=energy)).data[0]
    assert len(line.x) <= 2000
    assert {(0, 0), (7770, 9), (400_010, -9), (500_000, 0)} <= set(zip(line.x, line.y, strict=True))


@pytest.mark.parametrize("options", [{"variables": "heat"}, {"x": "draw"}, {"run": {}}, {"run": 3}])
def test_bad_trace_options_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}"):
        glt.plot_trace(**{"run": run_of(energy=[[1, 2]])} | options)


@pytest.fixture
def study():
    values = [[[1, 2, 3], [10, np.nan, 30]], [[np.nan] * 3, [5, np.nan, np.nan]]]
    coords = {"theta": [1e7, 10], "method": ["<a>", "b"], "replicate": [0, 1, 2]}
    return xr.DataArray(values, coords).to_dataset(name="energy").transpose("replicate", ...)


def test_a_heat_map_writes_mean_spread_and_failures(study):
    figure = glt.plot_study(study, "energy")
    np.testing.assert_array_equal(figure.data[0].z, [[2, 20], [np.nan, 5]])
    assert np.ravel(figure.data[0].text).tolist() == [
        "<b>2</b><br>± 1",
        "<b>20</b><br>± 14<br>(2 of 3)",
        "failed",
        "<b>5</b><br>(1 of 3)",
    ]
    assert figure.layout.yaxis.ticktext == ("10⁷", "10")
    assert figure.layout.xaxis.ticktext == ("&lt;a&gt;", "b")
    assert "6 of 12 runs failed" in figure.layout.title.text


def test_one_varied_parameter_gives_a_sorted_line_with_error_bars(study):
    figure = glt.plot_study(study.energy.sel({"method": ["b"]}))
    line = figure.data[0]
    assert (line.x.tolist(), line.y.tolist(), figure.layout.xaxis.type) == (
        [10, 1e7],
        [5, 20],
        "log",
    )
    np.testing.assert_allclose(line.error_y.array, [np.nan, 200**0.5])


def test_bad_studies_are_explained(study):
    with pytest.raises(ValueError, match=r"study\.sel\(\{'method': '<a>'\}\)"):
        glt.plot_study(study.expand_dims(cap=[1, 2]), "energy")
    with pytest.raises(ValueError, match="variable must be one of 'energy'"):
        glt.plot_study(study, "heat")


def test_a_label_keeps_its_colour_whatever_its_place():
    colors = {"b": "#0072b2", 1: "green"}
    for labels in (["a", "b", 1], [1, "a"], ["b"]):
        traces = glt.plot_trace(dict.fromkeys(labels, run_of(energy=[[1, 2]])), colors=colors).data
        data, target = dict.fromkeys(labels, sample(n_faces=[5, 6])), sample(n_faces=[5, 6])
        outlines = glt.plot_histograms(data, target=target, colors=colors).data[1:]
        # "a" gets the first colour of the palette that stands for nothing else.
        expected = [colors.get(label, "#D55E00") for label in labels]
        assert [line.line.color for line in traces] == expected
        assert [line.line.color for line in outlines] == expected
    for bad in (["red"], {"a": "reddish"}, {"a": None}, {"a": 3}):
        with pytest.raises(ValueError, match=r"^colors"):
            glt.plot_trace({"a": run_of(energy=[[1, 2]])}, colors=bad)


def test_only_end_bars_that_hold_something_are_labelled():
    target = {"nvr": glt.Histogram([1, 2, 3], [1, 1])}
    for values, labels in [([1.5], []), ([9], ["larger"]), ([0, 9], ["smaller", "larger"])]:
        notes = glt.plot_histograms(sample(nvr=values), target=target).layout.annotations
        assert [note.text.removeprefix("all<br>") for note in notes[1:]] == labels


def test_logarithmic_axes_have_round_ticks_and_no_step_0():
    study = xr.DataArray([[0.015], [0.3]], {"theta": [1, 2], "replicate": [0]}, name="miss")
    assert glt.plot_study(study, log=True).layout.yaxis.ticktext == ("0.02", "0.05", "0.1", "0.2")
    line = glt.plot_trace(run_of(energy=[[9, 2, 1]]), log_x=True).data[0]
    assert (line.x.tolist(), line.y.tolist()) == ([10, 20], [2, 1])
