"""The package's names are the same to Python and to a type checker, and load on first use."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import bayesvol as bv
from bayesvol.posterior.display import Displayed


def test_a_type_checker_reads_the_same_names():
    tree = ast.parse(Path(bv.__file__).read_text("utf-8"))
    imports = (x for x in ast.walk(tree) if isinstance(x, ast.ImportFrom) and x.module != "typing")
    declared = {}
    for statement in imports:
        exec(ast.unparse(statement), declared)
    del declared["__builtins__"]
    assert declared == {name: getattr(bv, name) for name in bv.__all__}


def test_every_class_of_results_is_exported():
    def descendants(family):
        return {y for x in family.__subclasses__() for y in (x, *descendants(x))}

    exported = {getattr(bv, name) for name in bv.__all__}
    assert descendants(Displayed) <= exported


def test_the_verbs_of_a_result_name_and_type_their_arguments():
    for name, verb in inspect.getmembers(bv.Result, inspect.isfunction):
        if not name.startswith("_"):
            _, *arguments = inspect.signature(verb).parameters.values()
            assert all(x.annotation not in ("Any", x.empty) for x in arguments), name
            # A user's own model may observe series of any name.
            assert {x.name for x in arguments if x.kind is x.VAR_KEYWORD} <= {"series"}, name


def test_nothing_heavy_is_imported_before_it_is_used():
    script = """
import sys, bayesvol as bv
assert not {"numpy", "pandas"} & set(sys.modules)
bv.OptionChain
import bayesvol.plots.checks, bayesvol.plots.evaluation, bayesvol.plots.parameters
import bayesvol.plots.quantities
try:
    bv.GARCH().fit([0.01])
except bv.InputError:
    print(sorted({"matplotlib", "pymc"} & set(sys.modules)))
bv.QMLE
assert not {"nutpie", "jinja2"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "[]"), done.stderr
