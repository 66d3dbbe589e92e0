"""A process whose kernels are cached loads only what it uses."""

import subprocess
import sys

import numpy as np

SCRIPT = """
import gc, sys, numpy as np, bayesvol as bv

def loaded(*names):
    return [name for name in names if name in sys.modules]

class Own(bv.GARCH):
    def step(self, p, h, shock):
        return p.omega + p.alpha * shock**2 + p.beta * h

    def persistence(self, p):
        return p.alpha + p.beta

returns, path = np.load(f"{folder}/returns.npy"), f"{folder}/fit.nc"
models = bv.GARCH(), bv.GARCH(priors={"alpha": bv.Prior("Beta", alpha=2, beta=beta)})
repr(Own()), repr(models), repr(models[1].qmle(returns))
after_a_qmle = loaded("xarray", "scipy.stats", "scipy.interpolate", "bayesvol.io.reading.sheet")
for model in models:
    model.fit(returns, seed=1, progressbar=False).save(path)
    fit = bv.load(path)
    fit.summary(), repr(fit), repr(fit.forecast(2, draws=4))
    repr(fit.price(spot=1, strike=1, days=2, paths=4096, draws=4))
at_the_end = loaded("pytensor", "pymc", "arviz", "nutpie", "matplotlib", "statsmodels", "arch")
assert gc.isenabled()
"""


def test_a_warm_process_needs_neither_pymc_nor_pytensor_nor_arviz(sp500, tmp_path):
    np.save(tmp_path / "returns.npy", sp500.to_numpy())
    exec(SCRIPT, {"beta": 8, "folder": tmp_path, "__name__": "script"})
    script = f"beta, folder = 7, {str(tmp_path)!r}{SCRIPT}print(after_a_qmle + at_the_end)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "[]"), done.stderr
