"""``python -m benchmarks.faults [--seed 0] [--faults 60]``. It needs PostgreSQL's programs and redis-server."""

import argparse
import signal
import statistics
import sys

from tests.support.outages.kinds import FAULTS
from tests.support.outages.run import LIMIT_SECONDS, run


def show(strike):
    moment = ", in mid-chunk" if strike.mid_chunk else ""
    print(f"{' + '.join(strike.names)} for {strike.seconds:.0f} s{moment}: {strike.recovery:.1f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=int, default=60)
    asked = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that its servers are stopped too.
    outcome = run(asked.seed, asked.faults, show=show)

    print("\n| Fault | Times | Median recovery | Longest |\n| --- | --- | --- | --- |")
    for fault in FAULTS:
        if times := [strike.recovery for strike in outcome.strikes if fault.name in strike.names]:
            print(f"| {fault.name} | {len(times)} | {statistics.median(times):.0f} s | {max(times):.0f} s |")
    in_mid_chunk = sum(len(strike.names) for strike in outcome.strikes if strike.mid_chunk)
    print(f"\n{asked.faults} faults, {in_mid_chunk} in mid-chunk.")
    print(f"{outcome.backtests} backtests and {outcome.months} months. Wrong: {outcome.wrong or 'nothing'}")
    sys.exit(bool(outcome.wrong) or max(strike.recovery for strike in outcome.strikes) > LIMIT_SECONDS)


if __name__ == "__main__":
    main()
