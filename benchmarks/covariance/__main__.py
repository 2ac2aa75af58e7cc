"""``python -m benchmarks.covariance [stocks] [markets] [value_at_risk] [speed] [dcc] [memory]``"""

import sys

from benchmarks.covariance.accuracy import markets, stocks, value_at_risk
from benchmarks.covariance.cost import dcc, memory, speed

PARTS = {part.__name__: part for part in (stocks, markets, value_at_risk, speed, dcc, memory)}

for name in sys.argv[1:] or PARTS:
    print(f"\n{name}\n{PARTS[name]().round(4).to_string()}", flush=True)
