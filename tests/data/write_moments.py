"""Samples the twins with NumPyro's NUTS, and stores their moments.

After changing a model in `twin.py`, run
`PYTHONPATH=tests:examples python tests/data/write_moments.py`, with that model's name or none.
"""

import json
import sys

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
    known = json.loads(twin.MOMENTS.read_text(encoding="utf-8"))
    chosen = [getattr(twin, name) for name in sys.argv[1:]] or twin.MODELS
    found = json.dumps(known | {build.__name__: moments(build) for build in chosen})
    rounded = json.loads(found, parse_float=lambda text: float(f"{float(text):.6g}"))
    twin.MOMENTS.write_text(json.dumps(rounded) + "\n", encoding="utf-8")
