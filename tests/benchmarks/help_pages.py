"""The models that R's help pages and textbooks fit, typed unchanged.

It needs Rscript with mgcv, lme4, MASS, HSAUR3, AER and mlmRev.
Name a folder to keep R's cases there, and to use them again.
"""

import ast
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

import amreg


def read(path):
    tool, page, formula, family, *rest = path.read_text().splitlines()
    factors = [ast.literal_eval(line) for line in rest if line.startswith("(")]
    data = pd.read_csv(path.with_suffix(".csv"), dtype={name: str for name, *_ in factors})
    for name, *levels in factors:
        data[name] = pd.Categorical(data[name], levels)
    context = {}
    for name, _, value in (line.partition("=") for line in rest if re.match(r"[\w.]+=", line)):
        context[name] = ast.literal_eval(re.sub(r"^c|(?<=\d)L", "", value))
    return tool, page, formula, family.strip('"'), data, context


def outcome(tool, formula, family, data, context):
    """A curve agrees within a standard error, and an unshrunk fit within 1% of its spread."""
    weights = None if (data[".w"] == 1).all() else data[".w"]
    rows = data.drop(columns=[".w", ".fit", ".se"])
    options = {"family": family, "weights": weights, "context": context}
    try:
        r = amreg.fit(formula, rows, **options)
        if tool != "gam":
            r = amreg.fit(formula, rows, unshrunk=list(r.terms()["term"]), **options)
    except amreg.AmregError as error:
        return "refused", str(error)
    gap = np.sqrt(np.mean((r.predict(scale="link") - data[".fit"]) ** 2))
    allowed = np.sqrt(np.mean(data[".se"] ** 2)) if tool == "gam" else 0.01 * data[".fit"].std()
    return "agrees" if gap <= max(allowed, 1e-6) else "differs", f"{gap / max(allowed, 1e-6):.2f}"


def report(folder, source):
    if not any(folder.glob("*.txt")):
        folder.mkdir(parents=True, exist_ok=True)
        script = Path(__file__).with_suffix(".R").resolve()
        subprocess.run(["Rscript", script, source], cwd=folder, capture_output=True, check=True)
    rows = []
    for path in sorted(folder.glob("*.txt"), key=lambda path: int(path.stem)):
        tool, page, formula, family, data, context = read(path)
        rows.append([tool, page, formula, family, *outcome(tool, formula, family, data, context)])
    table = pd.DataFrame(rows, columns=["tool", "page", "formula", "family", "outcome", "detail"])
    counts = pd.crosstab(table.tool, table.outcome, margins=True).reset_index()
    show(counts.to_numpy(), source, *counts.columns[1:])
    for row in table[table.outcome != "agrees"].itertuples():
        print(f"- {row.page}: `{row.formula}`, {row.family}; {row.outcome}: {row.detail}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        for source in ("books", "help"):
            report(Path(sys.argv[1] if sys.argv[1:] else temporary) / source, source)
