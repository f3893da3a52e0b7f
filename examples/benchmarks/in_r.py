"""Fits of R's scam and mgcv, for the studies that have them as peers. Needs Rscript on the PATH."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

AVAILABLE = shutil.which("Rscript") is not None
PROGRAM = """
given <- commandArgs(TRUE)
suppressMessages(library(given[1], character.only = TRUE))
for (stem in given[-(1:4)]) {
  rows <- read.csv(paste0(stem, ".csv"), stringsAsFactors = TRUE)
  options <- list(as.formula(given[2]), family = given[3], data = rows[rows$fitted == 1, ])
  model <- if (given[1] == "mgcv") do.call(gam, c(options, method = "REML")) else tryCatch(
    do.call(scam, options), error = function(e) do.call(scam, c(options, optimizer = "efs"))
  )
  found <- predict(model, rows[rows$fitted == 0, ], type = given[4], se.fit = TRUE)
  found <- data.frame(mean = found$fit, se = found$se.fit)
  write.csv(found, paste0(stem, ".out"), row.names = FALSE)
}
"""


def predictions(package, formula, splits, family="gaussian", kind="response"):
    """For each pair of frames, those of a fit to the first at the rows of the second.

    Their columns start with "mean" and "se". `kind` is the `type` of R's `predict`.
    """
    with tempfile.TemporaryDirectory() as folder:
        stems = [str(Path(folder) / str(k)) for k in range(len(splits))]
        for stem, (fitted, new) in zip(stems, splits, strict=True):
            pd.concat([fitted.assign(fitted=1), new.assign(fitted=0)]).to_csv(f"{stem}.csv")
        (program := Path(folder) / "fit.R").write_text(PROGRAM)
        subprocess.run(["Rscript", program, package, formula, family, kind, *stems], check=True)
        return [pd.read_csv(f"{stem}.out") for stem in stems]
