"""How often ten starts of scipy's SLSQP, on a likelihood written separately, beat a fit by over 0.05.

    python -m benchmarks.optima [--pairs 400] [--seed 2027] [--data sp500_ohlcv] [VARIANT ...]

Pairs are a random asset at a random day with a whole window before it. Models of realized variance take `dow30`.
"""

import argparse
import time

from tests.support.optima import MISS, VARIANTS, shortfalls


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("variants", nargs="*", default=list(VARIANTS), help=", ".join(VARIANTS))
    parser.add_argument("--pairs", type=int, default=400)
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--data", default="sp500_ohlcv", help="A file of the real data, such as markets/crypto.")
    parser.add_argument("--window", type=int, default=1008)
    options = parser.parse_args()
    print("| Variant | Fits | Beaten | Equal | Peer beaten | Largest misses | Seconds |\n" + "| --- " * 7 + "|")
    for variant in options.variants:
        started = time.process_time()
        gaps = shortfalls(variant, options.pairs, options.seed, options.data, options.window).dropna()
        worst = ", ".join(f"{label}: {gap:.2f}" for label, gap in gaps[gaps > MISS].nlargest(3).items())
        counts = (len(gaps), (gaps > MISS).sum(), (gaps.abs() <= MISS).sum(), (gaps < -MISS).sum())
        print(
            "|", " | ".join(map(str, (variant, *counts, worst, round(time.process_time() - started)))), "|", flush=True
        )


if __name__ == "__main__":
    main()
