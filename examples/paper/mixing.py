"""Effective sample sizes of the monotone curve at 75 points, as the data grow."""

import argparse

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
from published import SAMPLERS, sample, simulate

import pymc_shape as ps

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--full", action="store_true", help="all twenty of the paper's sizes")
sizes = range(50, 1001, 50) if parser.parse_args().full else (50, 200, 400, 700, 1000)

figure, panels = plt.subplots(2, 2, figsize=(9, 5.5), sharey=True, layout="constrained")
print("| kernel | sampler | rows | median ESS per 10,000 draws | largest R-hat |")
print("|---" * 5 + "|")
for column, kernel in enumerate(("fixed", "learned")):
    for ax, sampler in zip(panels[:, column], SAMPLERS, strict=True):
        length = (
            {"tune": 2000, "draws": 10_000} if sampler == "paper" else {"tune": 200, "draws": 500}
        )
        boxes = []
        for rows in sizes:
            data = simulate("increasing", rows)
            idata = sample(*data, "increasing", sampler, kernel == "learned", chains=5, **length)
            points = np.moveaxis(ps.predict(idata, "f", np.linspace(0, 1, 75)).values, 2, 0)
            # As in the paper, each chain is measured alone, and the five are averaged.
            each = [[float(az.ess(chain[None])) for chain in point] for point in points]
            boxes.append(np.mean(each, axis=1) * 10_000 / length["draws"])
            rhat = max(float(az.rhat(point)) for point in points[::5])
            print(f"| {kernel} | {sampler} | {rows} | {np.median(boxes[-1]):,.0f} | {rhat:.3f} |")
        ax.boxplot(boxes, tick_labels=[str(rows) for rows in sizes])
        ax.set(yscale="log", title=f"{sampler} sampler, kernel {kernel}", xlabel="rows")
figure.supylabel("effective draws per 10,000")
figure.savefig("paper-mixing.png", dpi=80)
