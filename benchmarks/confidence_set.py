"""The model confidence set beside `arch`'s, on the same losses in the same run: 26 models, 2,000 periods, 8,000 draws.

Run as ``python benchmarks/confidence_set.py``, with BLAS on one thread.
"""

import time

import numpy as np
from arch.bootstrap import MCS
from scipy.signal import lfilter

from volcast.core.evaluation.point.confidence_set import confidence_set_p_values
from volcast.core.statistics.blocks import Blocks
from volcast.core.statistics.bootstrap import resample

MODELS, PERIODS, DRAWS = 26, 2000, 8000
BLOCK_LENGTHS = (44, 10, 2, 1)  # 44 is the root of the sample size, which is what `arch` takes by default.


def ours(losses, statistic, length):
    return confidence_set_p_values(resample(losses, Blocks(length), DRAWS, seed=0), statistic)


def peer(losses, statistic, length):
    procedure = MCS(losses, 0.1, reps=DRAWS, block_size=length, method={"range": "R", "max": "max"}[statistic], seed=0)
    procedure.compute()
    return procedure.pvalues.sort_index().to_numpy().ravel()


def best_of_three(function, *arguments):
    seconds = []
    for _ in range(3):
        started = time.process_time()
        p_values = function(*arguments)
        seconds.append(time.process_time() - started)
    return min(seconds), p_values


def main():
    shocks = np.random.default_rng(0).standard_normal((PERIODS, MODELS))
    losses = 10 + lfilter([1], [1, -0.5], shocks, axis=0) + np.linspace(0, 0.3, MODELS)
    print("| Statistic | Block length | Volcast, s | arch, s | Ratio | Largest gap in p-values |")
    print("| --- " * 6 + "|")
    for statistic in ("range", "max"):
        for length in BLOCK_LENGTHS:
            our_time, our_values = best_of_three(ours, losses, statistic, length)
            peer_time, peer_values = best_of_three(peer, losses, statistic, length)
            gap = np.abs(our_values - peer_values).max()
            ratio = peer_time / our_time
            print(f"| {statistic} | {length} | {our_time:.3f} | {peer_time:.3f} | {ratio:.1f} | {gap:.3f} |")


if __name__ == "__main__":
    main()
