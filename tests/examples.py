"""Parameters and models that several test files use."""

import bayesvol as bv
from bayesvol import maths

GARCH = {"mu": 3e-4, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
GJR = {"mu": 3e-4, "omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9}
NGARCH = {"lam": 0.1, "omega": 2e-6, "alpha": 0.06, "gamma": 0.7, "beta": 0.89}
HESTON_NANDI = {"lam": 2.0, "omega": 1e-7, "alpha": 3.6e-6, "gamma": 240.0, "beta": 0.76}


class AbsoluteValueGARCH(bv.VarianceModel):
    """A user's model whose expected variance has no linear recursion."""

    variance_parameters = (
        bv.Parameter("omega", bv.Prior("HalfNormal"), guess=0.03, power=1, positive=True),
        bv.Parameter("alpha", bv.Prior("HalfNormal"), guess=0.1, positive=True),
        bv.Parameter("beta", bv.Prior("Beta", alpha=4, beta=1), guess=0.88, lower=0, upper=1),
    )

    def step(self, p, h, shock):
        return (p.omega + p.alpha * abs(shock) + p.beta * maths.sqrt(h)) ** 2

    def persistence(self, p):
        return 0.7978845608 * p.alpha + p.beta
