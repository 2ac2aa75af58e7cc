"""Kleen's (2020) Table 3.2, and the scores' speed beside scoringrules: ``python -m benchmarks.scoring``."""

import time

import numpy as np
import scoringrules

from tests.support.noisy_proxies import PUBLISHED, RULES, simulate
from volcast.core.evaluation.density.empirical import Samples
from volcast.core.evaluation.density.normals import LogNormal


def seconds(function):
    times = []
    for _ in range(3):
        started = time.process_time()
        function()
        times.append(time.process_time() - started)
    return min(times)


def main():
    print("| Noise | Score | Equal ranking | Mean statistic | Mean shift | Deviation of shift |\n" + "| --- " * 6 + "|")
    for scenario, published in PUBLISHED.items():
        for rule, ours, theirs in zip(RULES, simulate(scenario, 2000), published, strict=True):
            cells = " | ".join(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, theirs, strict=True))
            print(f"| {scenario} | `{rule}` | {cells} |")

    random = np.random.default_rng(0)
    outcome, centre, scale = random.lognormal(size=(3, 1_000_000))
    few, draws = outcome[:10_000], random.lognormal(size=(10_000, 500))
    pairs = {
        "1,000,000 log-normals": (
            lambda: LogNormal(centre, scale / 100).crps(outcome),
            lambda: scoringrules.crps_lognormal(outcome, centre, scale / 100),
        ),
        "10,000 samples of 500": (
            lambda: Samples(draws).crps(few),
            lambda: scoringrules.crps_ensemble(few, draws, estimator="pwm"),
        ),
    }
    print("\n| CRPS of | Our time over scoringrules' |\n| --- | --- |")
    for label, (ours, peer) in pairs.items():
        print(f"| {label} | {seconds(ours) / seconds(peer):.2f} |")


if __name__ == "__main__":
    main()
