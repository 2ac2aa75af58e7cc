"""How often each test rejects at 5%, on simulated nulls (size) and alternatives (power).

Run as ``python -m benchmarks.size_and_power [REPLICATIONS]``. The test suite runs short versions of the same.
"""

import sys

from tests.support.size_and_power import Design, ReturnDesign, forecast_p_values, rejection_rates, return_p_values

FORECAST_DESIGNS = {
    "Independent, T = 24": Design("independent", 24),
    "Independent, T = 204": Design("independent", 204),
    "QLIKE, T = 204": Design("qlike", 204),
    "AR(1) of 0.5, T = 204": Design("autoregressive", 204),
    "Overlap of 22, T = 220": Design("overlapping", 220, 22),
    "Overlap of 22, T = 2,000": Design("overlapping", 2000, 22),
    "Power: one better, T = 204": Design("independent", 204, edge=4),
    "Power: one worse, T = 204": Design("independent", 204, edge=-4),
    "Power: one better, overlap of 22, T = 2,000": Design("overlapping", 2000, 22, edge=4),
}


RETURN_DESIGNS = {
    "Equal, T = 36": ReturnDesign(36),
    "Equal, T = 204": ReturnDesign(204),
    "Power: 4.8% a year more, T = 204": ReturnDesign(204, shift=0.004),
    "Power: 10% less volatile, T = 204": ReturnDesign(204, scale=0.9),
}


def main(replications):
    for p_values, designs in ((forecast_p_values, FORECAST_DESIGNS), (return_p_values, RETURN_DESIGNS)):
        for row, (name, design) in enumerate(designs.items()):
            rates = rejection_rates(p_values, design, replications, seed=row)
            if row == 0:
                print(f"\n| Design | {' | '.join(rates)} |\n" + "| --- " * (len(rates) + 1) + "|")
            print(f"| {name} | {' | '.join(f'{100 * rate:.1f}' for rate in rates.values())} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
