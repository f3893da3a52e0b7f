"""Start-up, and the private parts of PyMC, PyTensor and numba on which the package relies."""

import inspect
import logging
import os
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import pymc as pm
import pytest
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from problems import regression, simulate
from processes import run_python
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import STEP_METHODS, CompoundStep

import pymc_shape as ps
from pymc_shape.numerics.linalg import jit
from pymc_shape.sampler import precompile, sweep
from pymc_shape.sampler.compile import claims, native
from pymc_shape.sampler.compile.foreign import package_of


@pytest.mark.integration
def test_importing_loads_no_kernels_and_no_plotting():
    """PyMC may have loaded these already, so watch the import statements, not `sys.modules`."""
    run_python("""
import builtins, pymc
imported, plain = set(), builtins.__import__

def watch(name, scope=None, *arguments, **keywords):
    if scope and scope.get("__name__", "").startswith("pymc_shape"):
        imported.add(name.partition(".")[0])
    return plain(name, scope, *arguments, **keywords)

builtins.__import__ = watch
import pymc_shape as ps
assert "pytensor" in imported and not {"numba", "matplotlib"} & imported, imported
ps.predict, ps.invert, ps.plot_curve, ps.fit
assert "numba" in imported and "matplotlib" not in imported, imported
""")


@pytest.mark.slow
def test_a_fit_runs_with_the_compiler_off():
    script = """
import sys
import numpy as np
import pymc_shape as ps
import pytensor

pytensor.config.mode = "FAST_COMPILE"  # PyMC 6's own functions would need numba.
x = np.linspace(0, 1, 30)
y = np.random.default_rng(0).normal(2 * np.sqrt(x), 0.1)
options = {"chains": 1, "tune": 25, "draws": 15, "random_seed": 0, "quiet": True}
idata = ps.fit(x, y, ("increasing", "concave"), n_knots=6, circulant_ess={"sweeps": 3}, **options)
assert abs(ps.predict(idata, "f", x).mean(("chain", "draw")) - 2 * np.sqrt(x)).mean() < 0.1

called = set()
sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_name))
import pymc as pm
pm.draw(ps.ConstrainedGP.dist("increasing", amplitude=1, ls=0.02), mode="FAST_COMPILE")
sys.setprofile(None)
assert {"travel", "circulant_draw"} <= called  # A debugger would see these too.
"""
    run_python(script, NUMBA_DISABLE_JIT="1")


@pytest.mark.slow
def test_a_second_run_of_a_program_compiles_nothing_and_needs_no_nutpie():
    script = """
import sys
sys.modules["nutpie"] = None  # As if it were not installed.
from numba.core import event
from numba.core.codegen import JITCodeLibrary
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
    scope = {"__name__": "pymc_shape.numerics.linalg.unsaved"}
    exec("def double(x):\n    return 2 * x", scope)  # With no source file, numba cannot cache.
    assert jit.entry_point(scope["double"])(2.0) == 4.0


def test_cached_kernels_are_stamped_with_all_their_source():
    assert "_source_stamp" in inspect.getsource(type(sweep.run._cache._cache_file).__init__)
    assert sweep.run._cache._cache_file._source_stamp == jit.source_digest("sampler")


@pytest.mark.integration
def test_a_second_process_compiles_the_sweep_for_this_one(monkeypatch, caplog):
    function, arguments, processes = sweep.run, precompile._idle_arguments(False), []
    precompile.compile_sweep(False)
    assert not jit.needs_compiling(function, arguments)
    assert jit.needs_compiling(function, (None, *arguments[1:]))
    saved = [key[0] for key in function._cache._cache_file._load_index()]
    assert tuple(map(numba.typeof, arguments)) in saved

    monkeypatch.setattr(precompile, "needs_compiling", lambda *_: True)
    monkeypatch.setattr(precompile, "usable_cores", lambda: 2)
    precompile._announce.cache_clear()
    for announces in (False, True, True):
        monkeypatch.setattr(precompile, "_started", {})
        with caplog.at_level(logging.INFO, "pymc"):
            precompile.start_compiling(False, announces)
        processes.append(precompile._started[False])
        assert caplog.text.count("Compiling") == announces
    assert [process.wait() for process in processes] == [0, 0, 0]


def test_compilers_take_turns_unless_there_is_nowhere_to_lock(tmp_path):
    inside, most = [], []

    def work(folder):
        with jit.in_turn(folder, "sweep"):
            inside.append(1)
            time.sleep(0.05)
            most.append(len(inside))
            inside.pop()

    (tmp_path / "file").touch()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, [tmp_path] * 3))
        assert most == [1, 1, 1]
        list(pool.map(work, [tmp_path / "file"] * 3))
    assert len(most) == 6


def test_numba_still_has_what_the_link_only_library_relies_on():
    assert "_optimize_final_module()" in inspect.getsource(JITCodeLibrary.finalize)
    for name in ("_linking_libraries", "_get_module_for_linking()", "_final_module"):
        assert name in inspect.getsource(JITCodeLibrary.finalize)


def test_step_assignment_still_has_the_locals_that_we_read():
    code = assign_step_methods.__code__
    read = {"model", "assigned_vars", "provided_steps"}
    assert read <= {*code.co_varnames, *code.co_cellvars}
    assert {"model", "steps", "selected_steps", "step_kwargs"} <= {
        *instantiate_steppers.__code__.co_varnames
    }
    assert "step_kwargs=kwargs" in inspect.getsource(pm.sample)
    assert "progressbar" in pm.sample.__code__.co_varnames
    assert "step.vars" in inspect.getsource(assign_step_methods)


@pytest.mark.parametrize("order", [1, -1])
def test_the_two_steps_share_a_sampler_only_within_one_chain(order):
    model = regression(*simulate())
    pairs = [
        [ps.CirculantESS(model=model, rng=i), ps.DurbinMetropolis(model=model)] for i in range(2)
    ]
    points = 2 * [model.initial_point(0)]
    for _ in range(8):  # Two chains in turn, from the very same point.
        results = [CompoundStep(s[::order]).step(p) for s, p in zip(pairs, points, strict=True)]
        points = [point for point, _ in results]
    for (ellipse, walk), (_, statistics) in zip(pairs, results, strict=True):
        assert walk.sampler is None and ellipse.sampler.settings.theta == ("amplitude_log__",)
        assert statistics[::order][1]["durbin_accept_centred"] > 0
    assert points[0]["amplitude_log__"] != points[1]["amplitude_log__"]


@pytest.mark.integration
@pytest.mark.parametrize("goes_on", [0, 1], ids=["CirculantESS", "DurbinMetropolis"])
def test_a_step_whose_partner_stops_works_alone(goes_on):
    model = regression(*simulate())
    steps = [ps.CirculantESS(model=model, rng=0), ps.DurbinMetropolis(model=model, rng=1)]
    point, amplitudes = model.initial_point(0), set()
    for step in 20 * steps + 2 * [steps[goes_on]]:
        point = step.step(point)[0]
    for _ in range(20):
        point = steps[goes_on].step(point)[0]
        amplitudes.add(float(point["amplitude_log__"]))
    assert (len(amplitudes) > 1) == goes_on


def test_models_without_a_curve_keep_their_steps():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean") + pm.Bernoulli("on", 0.5), pm.HalfNormal("sd"), observed=1)
    theirs = [step for step in STEP_METHODS if package_of(step) != "pymc_shape"]
    assert assign_step_methods(model) == assign_step_methods(model, methods=theirs)


def cut_short(folder, pattern):
    paths = list(folder.rglob(pattern))
    assert paths
    for path in paths:
        path.write_bytes(path.read_bytes()[:50])


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_kernel_whose_cache_was_cut_short_is_compiled_again(pattern, tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    double.__module__ = "pymc_shape.numerics.linalg.vectors"
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    jit.entry_point(double)(2.0)
    cut_short(tmp_path, pattern)
    for hits in (0, 1):
        kernel = jit.entry_point(double)
        assert kernel(2.0) == 4.0 and sum(kernel.stats.cache_hits.values()) == hits


@pytest.mark.integration
def test_a_model_whose_cache_was_cut_short_is_compiled_again(tmp_path):
    script = """
import pytensor.tensor as pt
from pymc_shape.sampler.compile.native import Compiled
x = pt.dscalar()
assert Compiled([x], 1, [2 * x])._function.address
"""
    flags = f"base_compiledir={tmp_path}"
    run_python(script, PYTENSOR_FLAGS=flags)
    cut_short(tmp_path, "*.nb[ic]")
    run_python(script, PYTENSOR_FLAGS=flags)
    assert all(path.stat().st_size > 50 for path in tmp_path.rglob("*.nbi"))


def test_models_without_a_curve_have_no_density_built_for_us(monkeypatch):
    with pm.Model() as model:
        pm.Mixture("mixed", pm.Dirichlet("w", [1, 1]), pm.Normal.dist([0, 1]), shape=3)
        (
            pm.ZeroSumNormal("effects", shape=3),
            pm.GaussianRandomWalk("walk", init_dist=pm.Normal.dist(), steps=3),
        )
    ps.ConstrainedGP.dist("increasing", amplitude=1)
    monkeypatch.setattr(model, "logp", None)
    assert not any(claims.hides_coefficients(rv, model) for rv in model.free_RVs)


@pytest.mark.parametrize(
    "types",
    [b"cpymc_shape.gone\nState\n.", b"cpymc_shape.arrays\nGone\n.", b"\x80\x04\x95"],
    ids=["a module has moved", "a class has", "cut short"],
)
def test_a_cache_left_by_another_version_counts_as_empty(tmp_path, types):
    saved = jit._ForgivingCacheFile(str(tmp_path), "run", "stamp")
    (tmp_path / "run.nbi").write_bytes(pickle.dumps(numba.__version__) + types)
    assert saved.load("signature") is None
    saved.save("signature", "code")
    assert saved.load("signature") == "code"
