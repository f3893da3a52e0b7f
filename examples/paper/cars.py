"""Ten-fold cross-validation of log price against mileage, with ν and ℓ learned."""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from published import SAMPLERS, sample

import pymc_shape as ps

sys.path.insert(0, str(Path(__file__).parents[1]))
from cars_data import SOURCE, read_cars

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help=f"a CSV file with price and mileage, such as {SOURCE}")
table = read_cars(parser.parse_args().path)
x = ((table.mileage - table.mileage.min()) / np.ptp(table.mileage)).to_numpy()
y = np.log(table.price.to_numpy())
fold = np.random.default_rng(0).permutation(len(x)) % 10

figure, panels = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
print("| sampler | mean squared prediction error | sd over folds |\n|---|---|---|")
for ax, sampler in zip(panels, SAMPLERS, strict=True):
    errors = []
    for held in (fold == k for k in range(10)):
        idata = sample(x[~held], y[~held], "decreasing", sampler, learn=True, chains=1)
        mean = ps.predict(idata, "f", x[held]).values.mean(axis=(0, 1))
        errors.append(np.mean((mean - y[held]) ** 2))
    print(f"| {sampler} | {np.mean(errors):.5f} | {np.std(errors, ddof=1):.3f} |", flush=True)
    ps.plot_curve(idata, "f", data=(x[~held], y[~held]), ax=ax)
    ax.plot(x[held], y[held], "k^", markersize=3)
    ax.set(title=f"{sampler} sampler, last fold", xlabel="scaled mileage", ylabel="log price")
figure.savefig("paper-cars.png", dpi=80)
