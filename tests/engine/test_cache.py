"""A key finds a kernel without PyTensor, and never a stale one. Nothing here is compiled."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol import _source, maths
from bayesvol.engine import cache, moments, recursion, simulator
from bayesvol.engine.recording import Unknown, fingerprint
from bayesvol.estimation import log_posterior
from bayesvol.spec import priors
from bayesvol.spec.sample import train

RETURNS = np.random.default_rng(0).standard_t(5, 300)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESVOL_CACHE", str(tmp_path))
    return tmp_path


def never():
    raise AssertionError("it was computed again")


def test_a_value_is_computed_once_for_each_key(folder):
    assert cache.remembered(("a", 1), lambda: "one") == "one"
    assert cache.remembered(("a", 2), lambda: "two") == "two"
    assert cache.remembered(("a", 1), never) == "one"


def test_a_damaged_or_misplaced_entry_is_computed_again(folder):
    cache.remembered("other", lambda: "theirs")
    (other,) = folder.glob("keys/*")
    cache.remembered("key", lambda: "ours")
    (path,) = set(folder.glob("keys/*")) - {other}
    whole = path.read_bytes()
    for damaged in b"", whole[:-2], whole.replace(b"ours", b"hour"), b"\xff", other.read_bytes():
        path.write_bytes(damaged)
        assert cache.remembered("key", lambda: "ours") == "ours"
        assert cache.remembered("key", never) == "ours"


def test_an_unwritable_folder_costs_only_time(folder):
    (folder / "keys").touch()
    with pytest.warns(bv.BayesvolWarning, match="BAYESVOL_CACHE"):
        assert [cache.remembered("key", lambda x=x: x) for x in (1, 2)] == [1, 2]


def test_another_version_of_a_library_has_its_own_entries(folder, monkeypatch):
    cache.remembered("key", lambda: "old")
    monkeypatch.setattr(cache, "installed", lambda: (("pytensor", "99"),))
    assert cache.remembered("key", lambda: "new") == "new"


def test_changed_source_of_the_package_has_its_own_entries(folder, monkeypatch):
    module = folder / "package" / "engine" / "printer.py"
    module.parent.mkdir(parents=True)
    monkeypatch.setattr(_source, "_PACKAGE", folder / "package")

    def start_a_process():
        monkeypatch.setattr(_source, "STARTED", module.stat().st_ctime + 1e-6)
        digest = _source.source_digest.__wrapped__()
        monkeypatch.setattr(cache, "source_digest", lambda: digest)

    for text in "x = 1", "x = 2":
        module.write_text(text)
        start_a_process()
        assert cache.remembered("key", lambda text=text: text) == text
        assert cache.remembered("key", never) == text

    # A process that outlives an upgrade may run either version, so it shares nothing.
    monkeypatch.setattr(_source, "STARTED", module.stat().st_ctime - 1)
    assert _source.source_digest.__wrapped__() is None
    assert [cache.remembered("later", lambda x=x: x) for x in (1, 2)] == [1, 2]


@pytest.mark.long
def test_an_edited_installation_prints_its_kernels_again(folder):
    package = folder / "bayesvol"
    shutil.copytree(Path(bv.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import bayesvol as bv
from bayesvol.engine.recursion import filter_module
print(filter_module(bv.GARCH()._spec.dynamics).filter_states.__doc__)
"""

    def said():
        environment = os.environ | {"PYTHONPATH": str(folder)}
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()

    assert said() == "None"
    printer, line = package / "engine/printers/filters.py", "def filter_states(values, data):\n"
    printer.write_text(printer.read_text().replace(line, f"{line}    'edited'\n"))
    assert said() == "edited"


FORMULAS = [
    lambda x, y: x - y,
    lambda x, y: y - x,
    lambda x, y: x - 1,
    lambda x, y: 1 - x,
    lambda x, y: x * 0.1,
    lambda x, y: x * (0.1 + 2e-17),
    lambda x, y: x * np.float32(0.1),
    lambda x, y: np.float64(0.1) / x,
    lambda x, y: np.float64(0.2) / x,
    lambda x, y: np.sqrt(x),
    lambda x, y: np.exp(x),
    lambda x, y: maths.log(x),
    lambda x, y: maths.log1p(x),
    lambda x, y: maths.where(x < 0, x, y),
    lambda x, y: maths.where(x <= 0, x, y),
    lambda x, y: maths.where(x < 0, y, x),
    lambda x, y: (x + y, x - y)[0],
    lambda x, y: (x + y, x - y)[1],
    lambda x, y: maths.dot(np.arange(2000.0), [x] * 2000),
    lambda x, y: maths.dot(np.arange(2000.0) + (np.arange(2000) == 1000), [x] * 2000),
]


def fingerprint_of(formula):
    return fingerprint(lambda symbols: formula(*symbols("xy")))


def test_formulas_that_differ_have_fingerprints_that_differ():
    found = list(map(fingerprint_of, FORMULAS))
    assert len(set(found) - {Unknown.FORMULAS}) == len(FORMULAS)
    assert list(map(fingerprint_of, FORMULAS)) == found


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: x if x > y else y,
        lambda x, y: pt.sqrt(x),
        lambda x, y: x * pytensor.shared(1.0),
        lambda x, y: np.frompyfunc(abs, 1, 1)(x),
        lambda x, y: object(),
    ],
)
def test_what_cannot_be_recorded_has_no_fingerprint(formula):
    assert fingerprint_of(formula) is Unknown.FORMULAS


class Closure(bv.VarianceModel):
    variance_parameters = (bv.Parameter("w", bv.Prior("Uniform"), guess=0.1, lower=0, upper=1),)
    read = None

    def step(self, p, h, shock):
        return self.read(h) + p.w * shock**2

    def persistence(self, p):
        return p.w


def by_method(x):
    """Use what symbols and arrays have, and recorded numbers lack."""
    return x.clip(0, 1e9) if not isinstance(x, float) else x


@pytest.mark.parametrize("through", [lambda x: x, by_method])
def test_a_users_formula_follows_what_it_closes_over(through, monkeypatch):
    def second_variance(model):
        training = train(model._spec, RETURNS)
        values = training.dynamics.layout.stack_values(training.constants | {"w": 0.1})
        run = recursion.filter_module(training.dynamics).filter_states.py_func
        return run(values, training.data.series)[0, 1]

    monkeypatch.setattr(Closure, "read", lambda _, h: weight * through(h))
    for weight in 0.8, 0.7, 0.8:
        expected = weight * RETURNS.var() + 0.1 * RETURNS[0] ** 2
        assert_allclose(second_variance(Closure(mean="zero")), expected, rtol=1e-12)


def test_the_users_precision_does_not_reach_a_stored_kernel(folder):
    with pytensor.config.change_flags(floatX="float32"):
        assert cache.remembered("key", lambda: float(pt.as_tensor(0.1).data)) == 0.1


@pytest.fixture
def keyed(monkeypatch):
    """Note each key that is asked for, with the text that its printer gives now."""
    asked, remembered = [], cache.remembered

    def noting(key, printer):
        assert not cache._is_unknown(key)
        asked.append((key, printer()))
        assert remembered(key, lambda: asked[-1][1]) == asked[-1][1]
        return asked[-1][1]

    monkeypatch.setattr(cache, "remembered", noting)
    return asked


def assert_each_text_has_its_own_key(asked, kind, count):
    keys, texts = zip(*(pair for pair in asked if pair[0][0] == kind), strict=True)
    assert len(set(keys)) == len(set(texts)) == count


def test_a_changed_option_changes_the_filters_key(keyed):
    options = [{}, {"errors": "t"}, {"errors": "ged"}, {"start": "long-run"}, {"mean": "in-mean"}]
    options += [{"mean": "volatility-in-mean"}, {"periods_per_year": 365, "fixed": {"mu": 0}}]
    for one in options:
        recursion.likelihood_module.__wrapped__(bv.GARCH(**one)._spec.dynamics)
    assert_each_text_has_its_own_key(keyed, "likelihood", len(options) - 1)


def test_a_changed_measure_or_noise_changes_the_key_of_paths_and_of_moments(keyed):
    dynamics = bv.HestonNandi()._spec.dynamics
    for measure in "duan", "unshifted":
        moments.recursion_module.__wrapped__(dynamics, measure)
        for pooled in False, True:
            simulator._kernel.__wrapped__(dynamics, measure, pooled, False)
    assert_each_text_has_its_own_key(keyed, "paths", 4)
    assert_each_text_has_its_own_key(keyed, "moments", 2)


def test_a_changed_prior_or_constraint_changes_the_posteriors_key(keyed, monkeypatch):
    class Tighter(bv.GARCH):
        constraints = (bv.Constraint("alpha + beta < 1", lambda p: 0.9 - p.alpha - p.beta),)

    def stop(self, starts):
        raise StopIteration

    monkeypatch.setattr(log_posterior.LogPosterior, "_ranked", stop)
    monkeypatch.setattr(log_posterior, "_kernels", {})
    gamma = [{"alpha": 2, "beta": 8}, {"mu": 0.1, "sigma": 0.05}, {"alpha": 3, "beta": 9}]
    models = [bv.GARCH(), bv.GARCH(stationary=False), Tighter()]
    models += [bv.GARCH(priors={"alpha": bv.Prior("Gamma", **x)}) for x in gamma]
    for model in models:
        log_posterior._kernels.clear()
        with pytest.raises(StopIteration):
            log_posterior.LogPosterior(
                train(model._spec, RETURNS), dict.fromkeys(("mu", "omega", "alpha", "beta"), 0.1)
            )
    assert_each_text_has_its_own_key(keyed, "objective", len(models) - 1)  # numbers are inputs


@pytest.mark.parametrize(
    ("distribution", "arguments", "expected"),
    [
        ("Uniform", {"lower": -2, "upper": 3}, (-2, 3)),
        ("Uniform", {"upper": 7, "lower": 5}, (5, 7)),
        ("Uniform", {"lower": 3, "upper": -2}, None),
        ("Gamma", {"mu": 1, "sigma": 2}, (0, np.inf)),
        ("Gamma", {"mu": -1, "sigma": 2}, None),
        ("TruncatedNormal", {"mu": 0, "sigma": 1, "upper": 0.5}, (-np.inf, 0.5)),
        ("Pareto", {"alpha": 2, "m": 3}, (3, np.inf)),
    ],
)
def test_a_priors_support_and_checks_follow_its_numbers(distribution, arguments, expected):
    priors.support(bv.Prior(distribution, **{x: 1 + (x == "upper") for x in arguments}))
    if expected:
        assert priors.support(bv.Prior(distribution, **arguments)) == expected
    else:
        with pytest.raises(bv.InputError, match="PyMC refuses"):
            priors.support(bv.Prior(distribution, **arguments))
