"""Samples the twins with NumPyro's NUTS: `PYTHONPATH=tests python tests/data/write_moments.py`.

Run it after changing a model in `twin.py`.
"""

import json

import dense
import numpy as np
import pymc as pm
import twin


def moments(build):
    with pm.Model():
        names = build(twin.plain, np.random.default_rng(0))
        options = {"nuts_sampler": "numpyro", "target_accept": 0.95, "progressbar": False}
        idata = pm.sample(2500, chains=4, random_seed=1, **options)
    dense.assert_converged(idata, names)
    return {name: dense.summarise(idata["posterior"][name]) for name in names}


if __name__ == "__main__":
    found = json.dumps({build.__name__: moments(build) for build in twin.MODELS})
    rounded = json.loads(found, parse_float=lambda text: float(f"{float(text):.6g}"))
    twin.MOMENTS.write_text(json.dumps(rounded) + "\n", encoding="utf-8")
