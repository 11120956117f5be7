"""psytrack's fit of a rat's drifting weights. applications.py runs this."""

import json
import sys
import time

import pandas as pd
import psytrack

trials = pd.read_csv(sys.argv[1])
data = {
    "y": trials["right"].to_numpy() + 1,
    "inputs": {x: trials[[x]].to_numpy() for x in ("s1", "s2")},
}
start_values = {"sigInit": 2**4, "sigma": [2**-4] * 3, "sigDay": None}
start = time.perf_counter()
weights = psytrack.hyperOpt(data, start_values, {"bias": 1, "s1": 1, "s2": 1}, ["sigma"])[2]
print(json.dumps([time.perf_counter() - start, weights.tolist()]))
