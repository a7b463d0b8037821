"""Tables II and IV of Yu et al. (2004), Statistics in Medicine 23: `python benchmarks/yu_2004_difference.py`."""

import pandas as pd

import fastcure as fc

LN, LL, WB = "lognormal", "loglogistic", "weibull"
COLUMNS = ["latency", "cure", "location", "sigma"]
HODGKIN = pd.DataFrame(
    [(LN, 0.059, 3.390, 2.707), (LL, 0.299, 2.518, 1.398), (WB, 0.492, 2.231, 1.487)], columns=COLUMNS
)

# The family, the follow-up, the maximum cure difference, and the cure, mu and sigma of the two curves.
EXTREMES = [
    (LN, 5, 0.94, (0.96, 1.79, 0.40), (0.02, 2.71, 0.54)),
    (LN, 10, 0.34, (0.02, 2.71, 1.50), (0.36, 2.04, 1.21)),
    (LN, 15, 0.25, (0.03, 2.71, 1.50), (0.28, 2.20, 1.24)),
    (LN, 20, 0.20, (0.01, 2.71, 1.50), (0.21, 2.30, 1.26)),
    (LL, 5, 0.98, (0.99, 2.20, 0.10), (0.01, 2.66, 0.10)),
    (LL, 10, 0.98, (0.00, 2.71, 0.10), (0.98, 2.31, 0.10)),
    (LL, 15, 0.23, (0.06, 2.71, 1.10), (0.29, 2.14, 0.92)),
    (LL, 20, 0.17, (0.01, 2.71, 1.00), (0.18, 2.34, 0.87)),
    (WB, 5, 0.99, (0.00, 2.71, 0.20), (0.99, 1.77, 0.20)),
    (WB, 10, 0.99, (0.00, 2.71, 0.10), (0.99, 2.24, 0.10)),
    (WB, 15, 0.19, (0.08, 2.71, 1.40), (0.27, 2.18, 1.23)),
    (WB, 20, 0.13, (0.05, 2.71, 1.30), (0.18, 2.38, 1.18)),
]


def table_iv():
    """The distance between the paper's two curves, and our range within the family around each of them."""
    rows = []
    for latency, years, published, *pair in EXTREMES:
        curves = pd.DataFrame([(latency, *curve) for curve in pair], columns=COLUMNS)
        ranges = fc.cure_range(curves, years, 0.01, latency).query("family != 'any'")["difference"]
        rows.append((latency, years, published, *ranges, fc.cure_difference(curves, years)["distance"][0]))
    return pd.DataFrame(rows, columns=["latency", "years", "paper", "around_first", "around_second", "distance"])


def main():
    print("Table II, over 10 years. The paper: distances below 0.007, and a cure difference of 0.433")
    print(fc.cure_difference(HODGKIN.set_index("latency", drop=False), 10).round(4).to_string(index=False))
    print("\nThe cure fractions within 0.007 of each of those curves")
    ranges = fc.cure_range(HODGKIN, 10, 0.007)[["latency", "family", "lowest", "highest", "difference"]]
    print(ranges.round(3).to_string(index=False))
    found = table_iv()
    print(f"\nTable IV\n{found.round(4).to_string(index=False)}")
    margin = found[["around_first", "around_second"]].min(axis=1) - found["paper"]
    print(f"Our range less the paper's: from {margin.min():+.3f} to {margin.max():+.3f}.")


if __name__ == "__main__":
    main()
