"""Run the vignettes in src/ as notebooks, and write their pages and figures.

Usage: python vignettes/render.py [--to FOLDER] [name ...]
"""

import argparse
import base64
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jupytext
from nbclient import NotebookClient

HERE = Path(__file__).parent


def pieces(notebook: Any, name: str, folder: Path) -> Iterator[str]:
    """The page's paragraphs. Figures are written as they come."""
    figures = 0
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield cell.source
            continue
        yield f"```python\n{cell.source}\n```"
        printed = "".join(output.text for output in cell.outputs if output.get("name") == "stdout")
        if printed:
            lines = (line.rstrip() for line in printed.rstrip().splitlines())
            yield "```text\n" + "\n".join(lines) + "\n```"
        for output in cell.outputs:
            if image := output.get("data", {}).get("image/png"):
                figures += 1
                path = f"figures/{name}-{figures}.png"
                (folder / path).write_bytes(base64.b64decode(image))
                yield f"![{cell.metadata.get('alt', 'A plot')}]({path})"


def render(name: str, folder: Path) -> None:
    """Run one vignette and write its page."""
    notebook = jupytext.read(HERE / "src" / f"{name}.py")
    NotebookClient(notebook, kernel_name="python3", timeout=900).execute()
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for stale in folder.glob(f"figures/{name}-[0-9]*.png"):
        stale.unlink()
    footer = f"*Rendered from [src/{name}.py](src/{name}.py), which runs as a script or notebook.*"
    page = "\n\n".join([*pieces(notebook, name, folder), footer])
    (folder / f"{name}.md").write_text(page + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Render the vignettes.")
    parser.add_argument("names", nargs="*", default=sorted(p.stem for p in HERE.glob("src/*.py")))
    parser.add_argument("--to", type=Path, default=HERE)
    args = parser.parse_args()
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ.pop("MPLBACKEND", None)
    for name in args.names:
        print(name, flush=True)
        render(name, args.to)
