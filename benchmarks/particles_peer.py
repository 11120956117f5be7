"""The bootstrap filter of the `particles` package on the CAC40 model. filters.py runs this."""

import json
import sys
import time

import numpy as np
import particles
from particles import collectors, distributions, state_space_models
from scipy import special

DATA = np.genfromtxt(sys.argv[1], delimiter=",", names=True)


class Cac40(state_space_models.StateSpaceModel):
    def PX0(self):
        return distributions.MvNormal(loc=np.zeros(2), cov=3.01 * np.eye(2))

    def PX(self, t, xp):
        return distributions.MvNormal(loc=xp, cov=0.01 * np.eye(2))

    def PY(self, t, xp, x):
        return distributions.Binomial(n=1, p=special.ndtr(x[:, 0] + DATA["nikkei_up"][t] * x[:, 1]))


def run(count):
    model = state_space_models.Bootstrap(ssm=Cac40(), data=DATA["cac40_up"])
    smc = particles.SMC(fk=model, N=count, resampling="systematic", collect=[collectors.Moments()])
    start = time.perf_counter()
    smc.run()
    return time.perf_counter() - start, smc.logLt


np.random.seed(0)  # noqa: NPY002 (the package draws from the global generator)
print(json.dumps([run(int(sys.argv[2])) for _ in range(int(sys.argv[3]) + 1)][1:]))
