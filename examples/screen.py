"""A screen of dose-response curves on Dask: each compound's ED50, its interval and diagnostics.

The compounds are simulated, and a few have bad data. To screen your own, pass `screen` a table with
the columns "compound", "dose" and "response". Needs the `examples` extra. On a cluster, give each
worker one thread, as in `dask worker ADDRESS --nthreads 1 --nworkers auto`.
"""

import argparse
import time
import warnings
import zlib

import numpy as np
import pandas as pd
from distributed import Client, progress

DOSES = np.logspace(-2, 1.5, 8)
COLUMNS = ["ed50", "low", "high", "flat", "fall", "rhat", "ess", "warnings", "error"]


def simulate(count, seed=0):
    """Viability in percent, three wells a dose. One compound in fifty has a fault."""
    rng, tables, dose = np.random.default_rng(seed), [], np.repeat(DOSES, 3)
    for index in range(count):
        ed50, hill, fall = 10 ** rng.uniform(-1, 0.5), rng.uniform(1, 3), rng.uniform(40, 100)
        response = 100 - fall / (1 + (ed50 / dose) ** hill) + rng.normal(0, 4, dose.size)
        if index % 100 == 3:
            response[:] = np.nan  # A lost plate.
        elif index % 100 == 53:
            response[5] = np.inf
        tables.append(
            pd.DataFrame({"compound": f"C{index:04}", "dose": dose, "response": response})
        )
    return pd.concat(tables, ignore_index=True)


def summarise(rows, seed):
    import arviz as az

    import pymc_shape as ps

    # Two cells between neighbouring doses let the curve step between any two.
    n_knots = int(np.clip(2 * rows["dose"].nunique() - 1, 11, 50))
    options = {"n_knots": n_knots, "cores": 1, "random_seed": seed, "quiet": True}
    idata = ps.fit("dose", "response", "decreasing", data=rows, **options)
    curve = ps.predict(idata, "f", np.unique(rows["dose"].dropna())).values
    ed50 = ps.invert(idata, "f", fraction=0.5).values  # NaN in a draw that does not fall at all.
    low, median, high = np.nanquantile(ed50, [0.025, 0.5, 0.975])
    series = np.moveaxis(curve, 2, 0)
    return {
        "ed50": median,
        "low": low,
        "high": high,
        "flat": np.isnan(ed50).mean(),
        "fall": np.median(curve[..., 0] - curve[..., -1]),
        "rhat": max(float(az.rhat(draws)) for draws in series),
        "ess": min(float(az.ess(draws)) for draws in series),
    }


def fit_compound(name, rows):
    """One row of the result. Its seed comes from the name, so no other compound can change it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            row = summarise(rows, zlib.crc32(str(name).encode()))
        except (ValueError, TypeError) as error:
            row = {"error": str(error)}
    ours = (str(w.message) for w in caught if w.category is UserWarning and w.filename == __file__)
    return row | {"warnings": " ".join(ours) or None}


def warm_up(client):
    """Compile on one worker first, so that the others on its machine can load what it saves."""
    rows = simulate(1)
    client.submit(fit_compound, "first", rows, pure=False).result()
    client.run(fit_compound, "first", rows)


def screen(table, client, show_progress=True):
    names, parts = zip(*table.groupby("compound", observed=True), strict=True)
    futures = client.map(fit_compound, names, parts, pure=False)
    if show_progress:
        progress(futures, notebook=False)
    return pd.DataFrame(client.gather(futures), pd.Index(names, name="compound"), COLUMNS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compounds", type=int, default=1000)
    parser.add_argument("--workers", type=int, help="of the local cluster; by default, one a core")
    parser.add_argument("--scheduler", help="its address, in place of a local cluster")
    parser.add_argument("--output", default="screen.csv")
    arguments = parser.parse_args()
    local = {"n_workers": arguments.workers, "threads_per_worker": 1, "dashboard_address": None}
    with Client(arguments.scheduler) if arguments.scheduler else Client(**local) as client:
        client.wait_for_workers(1, timeout=60)
        print("Compiling on the workers.")
        warm_up(client)
        start = time.perf_counter()
        result = screen(simulate(arguments.compounds), client)
        rate, workers = len(result) / (time.perf_counter() - start), len(client.nthreads())
    result.to_csv(arguments.output)
    print(f"\n{result.head(8).to_string(float_format='{:.4g}'.format, max_colwidth=40)}")
    print(f"{rate:.2f} curves per second on {workers} worker{'s' * (workers != 1)}.")
    print(f"{result['error'].notna().sum()} of {len(result)} failed. Saved {arguments.output}")
