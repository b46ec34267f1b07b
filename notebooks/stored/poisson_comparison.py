"""Lesson 04 with its switch on: 1000 Poisson-Voronoi samples, and chains of a million steps."""

from pathlib import Path

from _lesson import at_paper_scale


def remake() -> None:
    check, gibbs = at_paper_scale("04_poisson_comparison", "check", "gibbs")
    here = Path(__file__)
    check.to_csv(here.with_name(f"{here.stem}_theory.csv"), float_format="%.6g")
    chains = gibbs.to_dataframe()[["cells", "volume_cv", "mean_faces", "sd_faces"]]
    chains.to_csv(here.with_suffix(".csv"), float_format="%.6g")
