"""The manual runs, and says what the code does."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted(ROOT.glob("vignettes/src/*.py"))


def blocks(path, language):
    return re.findall(f"```{language}\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


def run(folder, *args):
    env = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, *args], cwd=folder, env=env, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0 and "AmregWarning" not in done.stderr, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_a_vignette_runs_and_its_page_has_its_code(source, tmp_path):
    assert run(tmp_path, source)
    code = "".join(blocks(ROOT / "vignettes" / f"{source.stem}.md", "python"))
    script = re.sub(r"^#.*", "", source.read_text(encoding="utf-8"), flags=re.MULTILINE)
    assert code.split() == script.split(), "run vignettes/render.py"


def test_the_readmes_example_prints_what_it_shows(tmp_path):
    (code,), (shown,) = (blocks(ROOT / "README.md", language) for language in ("python", "text"))
    assert run(tmp_path, "-c", code).split() == shown.split()


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("vignettes/*.md")]:
        for target in re.findall(
            r"\]\(([\w./-]+\.(?:md|png|py))", page.read_text(encoding="utf-8")
        ):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
