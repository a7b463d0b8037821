"""The verdicts on a SEER*Stat export by site, sex, stage and year: `python benchmarks/verdicts_by_site.py FILE`."""

import argparse

import pandas as pd

import fastcure as fc

KEYS = ["site", "sex", "stage", "year"]
VERDICTS = ["reliable", "sensitive", "not identified"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="the export's .dic file, such as six_sites.dic")
    parser.add_argument("--latency", default="weibull")
    options = parser.parse_args()
    frame = fc.read_seerstat(options.file).frame
    frame = frame.rename(columns=dict(zip(frame.columns, KEYS, strict=False)))
    model = fc.MixtureCure(options.latency)

    found = model.fit_by(fc.LifeTable(frame), KEYS).diagnose()
    counts = pd.crosstab([found["site"], found["stage"]], found["verdict"]).reindex(columns=VERDICTS, fill_value=0)
    counts["median spread"] = 100 * found.groupby(["site", "stage"], observed=True)["spread"].median()
    print(f"Each year of diagnosis on its own: {found['verdict'].value_counts().to_dict()}")
    print(counts.round(1).to_string())

    # Nearer to the paper's Table VII: years pooled, and ten years of follow-up.
    pooled = frame.query("1985 <= year <= 1997 and end <= 10")
    found = model.fit_by(fc.LifeTable(pooled), KEYS[:3]).diagnose()
    shown = [*KEYS[:3], "verdict", "cure", "plausible_lower", "plausible_upper", "spread", "best_latency"]
    print(f"\nDiagnoses of 1985 to 1997 together, over ten years\n{found[shown].round(3).to_string(index=False)}")


if __name__ == "__main__":
    main()
