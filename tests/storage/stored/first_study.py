"""The study whose folder release 0.1.0 wrote to format-1/, with Python 3.11. Do not edit it."""

from scipy import stats

import gltkit as glt

MODEL = glt.Model([glt.HardCore(alpha=0.001), glt.NeighborVolumeRatio(0.1, cap=10)], activity=60)
calls = []


def cells(model, steps, seed):
    calls.append(seed)
    run = glt.simulate(model, steps, seed=seed)
    return {"energy": run["trace"].energy[0, -1], "activity": MODEL.activity}


def spread(sizes, seed):
    calls.append(seed)
    return {"sd": sizes.std()}


def of_models(folder, steps=(50,)):
    matching = glt.MatchHistogram("n_faces", glt.Histogram([3.5, 14.5, 40.5], [1, 2]), theta=2)
    other = glt.Model([matching, glt.MatchMoment("n_faces", mean=15, theta=1)], activity=60)
    return glt.study(cells, {"model": {"a": MODEL, "b": other}, "steps": steps}, folder=folder)


def of_distributions(folder, shape=0.15):
    return glt.study(spread, {"sizes": {"a": stats.lognorm(shape)}}, folder=folder)
