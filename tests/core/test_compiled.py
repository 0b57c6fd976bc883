import shutil
import sys
from pathlib import Path

import pytest

import knm
from support.processes import run

PROGRAM = """
import numpy as np
from knm.methods.kernel_norm import kernels
q = np.ones(1)
kernels.apply_kernel(q, *kernels.Kernel().compiled_form())
print(q[0], sum(kernels.apply_kernel.stats.cache_hits.values()), kernels.__file__)
"""


@pytest.mark.parametrize("has_cache_folder", [True, False])
def test_a_read_only_install_runs_and_caches_where_it_can(tmp_path, has_cache_folder):
    # A file where a folder should be stops root too, which permissions would not.
    package = tmp_path / "knm"
    shutil.copytree(Path(knm.__file__).parent, package, ignore=shutil.ignore_patterns("__py*"))
    (package / "methods/kernel_norm/__pycache__").touch()
    if not has_cache_folder:
        (tmp_path / "home").touch()
    env = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home", "NUMBA_CACHE_DIR": ""}
    first, second = (
        run(sys.executable, "-c", PROGRAM, env=env, cwd=tmp_path).stdout.split() for _ in range(2)
    )
    assert first == ["0.5", "0", str(package / "methods/kernel_norm/kernels.py")]
    assert second[:2] == ["0.5", "1" if has_cache_folder else "0"]
