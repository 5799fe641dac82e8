import os
import subprocess
import sys

import pytest

LIGHT_IMPORTS = """
import importlib, pkgutil, sys
import adaptive.engine
for module in pkgutil.iter_modules(adaptive.engine.__path__):
    if module.name not in ("pymc_engine", "fast"):
        importlib.import_module(f"adaptive.engine.{module.name}")
assert "adaptive.engine.rules" in sys.modules and "django" not in sys.modules
import adaptive.design, adaptive.subject_table, adaptive.management.commands.analyze
import adaptive.management.commands.simulate
import adaptive.final.incidence, adaptive.final.missing
print(*sorted({"pymc", "pytensor", "arviz", "numba", "matplotlib", "scipy.stats"} & set(sys.modules)))
"""


def run_python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, check=True
    )


def test_what_a_web_worker_imports_loads_no_sampler():
    assert run_python(LIGHT_IMPORTS).stdout.split() == []


@pytest.mark.long
def test_the_engine_loads_in_silence_in_a_new_home_without_a_compiler(tmp_path):
    home = str(tmp_path)

    loaded = run_python(
        "import adaptive.engine.pymc_engine", PATH=home, HOME=home, XDG_CACHE_HOME=home, PYTENSOR_FLAGS=""
    )

    assert (loaded.stdout, loaded.stderr) == ("", "")
