"""Saving leaves alone whatever is not the file to be written, and memory limits are heeded."""

import os
import stat
import subprocess
import sys

import pytest
from helpers import refused

import amreg

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these are Linux's")


def test_what_is_not_a_regular_file(penguins, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    (tmp_path / "loop").symlink_to("loop")
    for name in ("pipe", "link", "loop", "."):
        with refused("Cannot write"):
            penguins.save(tmp_path / name)
    assert stat.S_ISFIFO((tmp_path / "link").stat().st_mode) and len(list(tmp_path.iterdir())) == 3


def test_a_file_keeps_its_owner_its_mode_and_its_links(penguins, tmp_path):
    path, owner = tmp_path / "m", (1234, 1234) if os.geteuid() == 0 else (os.getuid(), os.getgid())
    path.touch(0o600)
    os.chown(path, *owner)
    (tmp_path / "link").symlink_to("m")
    penguins.save(tmp_path / "link")
    assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode & 0o777) == (*owner, 0o600)
    assert amreg.load(path).nobs == penguins.nobs


@pytest.mark.slow
def test_a_limit_on_the_process():
    code = """
import resource, numpy as np, amreg
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
x = np.random.default_rng(0).normal(size=(20, 20_000))
r = amreg.fit_matrix(x, x[:, 0] + x[:, 1], amreg.pca(3))
try:
    r.cov_params()
except amreg.AmregError as error:
    print(error)
"""
    assert "Use bse instead" in subprocess.check_output([sys.executable, "-c", code], text=True)
