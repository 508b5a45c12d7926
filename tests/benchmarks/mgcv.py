"""Run mgcv in R on the same folds. It needs Rscript and the mgcv package."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

SCRIPT = """
suppressMessages(library(mgcv))
d <- read.csv("data.csv", stringsAsFactors = TRUE)
out <- numeric(nrow(d)); spent <- 0
for (f in unique(d$fold)) {{
  spent <- spent + system.time(
    m <- gam({formula}, data = d[d$fold != f, ], method = "REML", family = {family})
  )[["elapsed"]]
  out[d$fold == f] <- predict(m, d[d$fold == f, ], type = "response")
}}
writeLines(format(c(spent, out), digits = 15))
"""


def run(script, data):
    """The numbers that an R script prints, with the frame beside it as data.csv."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "script.R").write_text(script)
        printed = subprocess.check_output(["Rscript", "script.R"], cwd=folder, text=True)
    return np.array(printed.split(), dtype=float)


def held_out(formula, data, fold, family="gaussian"):
    """Each row's prediction from the other folds, and the seconds that the fits took."""
    found = run(SCRIPT.format(formula=formula, family=family), data.assign(fold=fold))
    return found[1:], found[0]
