"""GPBoost's side of panels.py. It prints the best time, and the effects' standard deviations."""

import json
import sys
import time

import gpboost
import numpy as np
import pandas as pd
import patsy

data, (regressors, groups, reverts) = pd.read_csv(sys.argv[1]), json.loads(sys.argv[2])
effects = {"group_data": data[groups].to_numpy()}
if reverts:  # an exponential kernel in time is an AR(1)
    years, members = data[["year"]].to_numpy(float), data[groups[0]].to_numpy()
    effects = {"gp_coords": years, "cluster_ids": members, "cov_function": "exponential"}

times = []
for _ in range(int(sys.argv[3]) + 1):
    start = time.perf_counter()
    model = gpboost.GPModel(likelihood="bernoulli_probit", **effects)
    model.fit(y=data["y"].to_numpy(), X=np.asarray(patsy.dmatrix(regressors, data)))
    model.get_coef(std_err=True)
    variances = model.get_cov_pars(std_err=True).to_numpy()[0, : len(groups)]
    times.append(time.perf_counter() - start)
print(json.dumps([min(times), np.sqrt(variances).tolist()]))
