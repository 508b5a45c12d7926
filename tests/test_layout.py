"""The package keeps the layout and the types that the contributing page describes."""

import ast
from pathlib import Path

import amreg

LAYERS = [
    "errors",
    "arguments",
    "limits",
    "files",
    "progress",
    "core",
    "data",
    "formula",
    "design",
    "model",
    "report",
    "fitting",
]


def test_imports_point_up_the_list_only():
    root = Path(amreg.__file__).parent
    for rank, layer in enumerate(LAYERS):
        for path in [*root.glob(f"{layer}.py"), *root.glob(f"{layer}/**/*.py")]:
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("amreg"):
                    assert node.module.split(".")[1] in LAYERS[: rank + 1], path
            assert layer != "core" or "pandas" not in path.read_text(encoding="utf-8")


def test_what_public_calls_return_is_exported(penguins, df):
    results = [penguins, penguins.ols, penguins.summary(), penguins.order_test(9), amreg.pca()]
    results += [amreg.shrink([1], 1), amreg.simulate([1], reps=2), amreg.compare("y ~ x", df)]
    assert all(type(result).__name__ in amreg.__all__ for result in results)
