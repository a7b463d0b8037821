"""Tables V and VI of Yu et al. (2004), Statistics in Medicine 23: `python benchmarks/yu_2004_bias.py`.

Each cell is the bias of the cure fraction in points, or of exp(mu) in years, over simulated life tables of
50,000 patients, with the paper's figure in brackets. yu_2004_bias.csv holds the paper's figures.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import fastcure as fc

TRUE = {"LN": "lognormal", "LL": "loglogistic"}
FITTED = {
    **{short: fc.MixtureCure(name) for short, name in (TRUE | {"WB": "weibull", "GG": "gengamma_stacy"}).items()},
    # With the paper's exponential tail every cure below the last survival fits alike, so the tail is zero.
    "SP": fc.CoxCure(tail="zero"),
}
CELL = ["years", "true_cure", "true_median"]


def simulated(truth, samples, seed):
    """Life tables for every cell."""
    cells = pd.MultiIndex.from_product([[10, 20], [0.1, 0.25, 0.5, 0.75], [5, 10, 15]], names=CELL)
    return fc.simulate(
        fc.MixtureCure(TRUE[truth]),
        cure="true_cure",
        median="true_median",
        sigma=1,
        follow_up="years",
        profiles=cells.to_frame(index=False),
        patients=50_000,
        replicates=samples,
        seed=seed,
    )


def biases(truth, samples, seed):
    """For each fitted model, a table with the two errors of every fit."""
    data = simulated(truth, samples, seed)
    for name, model in FITTED.items():
        fits = model.fit_by(data, [*CELL, "replicate"])
        table = fits.table.assign(truth=truth, fitted=name)
        if name == "SP":
            scale = table["uncured_median"]
        else:
            scale = np.exp(fits.params.query("part == 'location'")["estimate"].to_numpy())
        yield table.assign(
            cure_bias=100 * (table["cure"] - table["true_cure"]), median_bias=scale - table["true_median"]
        )


def shortfalls(paper, seed):
    """On one more sample a cell: how far the Weibull's log-likelihood at the paper's mean cure is below its best."""
    for truth in TRUE:
        fits = FITTED["WB"].fit_by(simulated(truth, 1, seed), CELL)
        for cell, fit in fits.items():
            published = min(max(cell[1] + paper.loc[(*cell, truth), "WB_cure"] / 100, 0), 1)
            gap = abs(published - fit.predict("cure")["estimate"][0])
            yield gap, fit.loglik - fit.profile([published])["loglik"][0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    fits = pd.concat([table for truth in TRUE for table in biases(truth, options.samples, rng)])
    paper = pd.read_csv(Path(__file__).with_suffix(".csv"), index_col=[0, 1, 2, 3]).rename_axis([*CELL, "truth"])

    # Like the paper, this averages every fit, those on a boundary included. The statuses are counted below.
    for measure, title in (("cure", "cure fraction, in points"), ("median", "exp(mu), in years")):
        ours = fits.pivot_table(f"{measure}_bias", [*CELL, "truth"], "fitted").loc[paper.index]
        both = pd.DataFrame(
            {
                name: ours[name].map("{:.1f}".format) + paper[f"{name}_{measure}"].map(" ({:.1f})".format)
                for name in FITTED
            }
        )
        for years, number in ((10, "V"), (20, "VI")):
            print(f"\nTable {number}, {years} years: bias of the {title}. Ours (the paper's)")
            print(both.loc[years].to_string())
        if measure == "cure":
            gaps = pd.DataFrame({name: abs(ours[name] - paper[f"{name}_cure"]) for name in FITTED})
            print("\nDistance from the paper's cure bias over the 48 cells, in points")
            print(gaps.agg(["median", "max"]).round(1).to_string())
            print("Our largest absolute cure bias", ours.abs().max().round(1).to_dict())

    print(
        "\n"
        + pd.crosstab(
            fits["fitted"].to_numpy(), fits["status"].to_numpy(), rownames=["fitted"], colnames=["status"]
        ).to_string()
    )
    far = np.array([shortfall for gap, shortfall in shortfalls(paper, rng) if gap > 0.05])
    print(
        f"\nIn {len(far)} Weibull cells the paper's mean cure is over 5 points from ours. The log-likelihood there is "
        f"below its maximum by {far.min():.1f} to {far.max():.0f}, with a median of {np.median(far):.0f}."
    )
    right = fits.query("truth == fitted and true_median == 5").groupby([*CELL, "truth"])["cure_bias"].mean()
    print(f"\nRight family, median 5: the largest absolute cure bias is {right.abs().max():.2f} points.")


if __name__ == "__main__":
    main()
