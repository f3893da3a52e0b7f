"""Start-up, and the private parts of PyMC, PyTensor and numba on which the package relies."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
from numba.core import event
from problems import regression, sample_briefly, simulate
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods import STEP_METHODS

import pymc_shape as ps
from pymc_shape.compile import native
from pymc_shape.linalg import jit
from pymc_shape.moves import sweep
from pymc_shape.moves.state import PATHS


def run_python(script, **environment):
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | environment | {"PYTHONPATH": paths}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)


def test_importing_loads_no_kernels_and_no_plotting():
    run_python("""
import sys, pymc
before = set(sys.modules)
import pymc_shape
added = set(sys.modules) - before
assert not {"numba", "matplotlib", "pymc_shape.linalg.jit"} & added, added
""")


def test_a_second_run_of_a_program_compiles_nothing_and_needs_no_nutpie():
    script = """
import sys
sys.modules["nutpie"] = None  # As if it were not installed.
from numba.core import event
from problems import ps, regression, sample_briefly, simulate
model = regression(*simulate(rows={rows}))
with event.install_recorder("numba:run_pass") as compiled:
    ps.CirculantESS(model=model)
assert {first} or not compiled.buffer, compiled.buffer[0][1].data
assert "ellipse_accept" in sample_briefly(model)["sample_stats"]
"""
    flags = os.environ.get("PYTENSOR_FLAGS", "") + ",mode=FAST_COMPILE"
    for rows, first in ((60, True), (77, False)):
        run_python(script.format(rows=rows, first=first), PYTENSOR_FLAGS=flags)


def test_other_data_and_other_shapes_share_compiled_code():
    first = ps.CirculantESS(model=regression(*simulate()))
    x, y = simulate(rows=31)
    with event.install_recorder("numba:compile") as compiled:
        second = ps.CirculantESS(model=regression(5 * x + 1, -y, "concave", n_knots=9))
    assert not compiled.buffer
    assert second.density.programs is first.density.programs
    assert isinstance(first.density.programs.gradient, native.Compiled)


def test_kernels_still_compile_with_nowhere_to_cache():
    scope = {"__name__": "pymc_shape.linalg.unsaved"}
    exec("def double(x):\n    return 2 * x", scope)  # With no source file, numba cannot cache.
    assert jit.kernel(scope["double"])(2.0) == 4.0


def test_cached_kernels_are_stamped_with_all_their_source():
    assert "_source_stamp" in inspect.getsource(type(sweep.run._cache._cache_file).__init__)
    assert sweep.run._cache._cache_file._source_stamp == jit.source_digest(
        "linalg", "moves", "prior"
    )


def test_step_assignment_still_has_the_locals_that_competence_reads():
    code = assign_step_methods.__code__
    assert {"model", "assigned_vars"} <= {*code.co_varnames, *code.co_cellvars}


def test_the_two_steps_find_each_other():
    model = regression(*simulate())
    steps = [ps.DurbinMetropolis(model=model), ps.CirculantESS(model=model)]
    sample_briefly(model, step=steps)
    assert steps[1].sampler is None
    chain = steps[0].sampler.tuners[0].chain
    assert chain.n_hyper == 1 and chain.counts[PATHS] > 0


def test_models_without_a_curve_keep_their_steps():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean") + pm.Bernoulli("on", 0.5), pm.HalfNormal("sd"), observed=1)
    theirs = [step for step in STEP_METHODS if step not in (ps.CirculantESS, ps.DurbinMetropolis)]
    assert assign_step_methods(model) == assign_step_methods(model, methods=theirs)


def test_hierarchies_stay_with_nuts():
    x, y = simulate()
    group = np.arange(x.size) % 4
    with pm.Model() as model:
        amplitude = pm.HalfNormal("amplitude", pm.HalfNormal("hyperprior"))
        f = ps.ConstrainedGP("f", x, "increasing", amplitude=amplitude, level=pm.Normal("level"))
        effects = pm.Normal("effects", 0, pm.HalfNormal("spread"), shape=4)
        pm.Normal("y", f + effects[group], pm.HalfNormal("sigma"), observed=y)
    chosen = assign_step_methods(model)[1]
    assert {step: {model.values_to_rvs[v].name for v in chosen[step]} for step in chosen} == {
        ps.CirculantESS: {"f_coef", "level", "sigma"},
        ps.DurbinMetropolis: {"amplitude"},
        pm.NUTS: {"hyperprior", "effects", "spread"},
    }
