"""Stan through PyStan, with a process for each chain.

PyStan offers only a diagonal mass matrix, so the whitened coordinates stand in for a dense one.
Warm-up keeps that matrix, and adapts the step size alone.
"""

import dataclasses

import numpy as np
import stan

from benchmarks.race.protocol import Course, Fitter, Outcome, Sizes

PROGRAM = """
functions {
  vector constrained(vector u) {
    real news = inv_logit(u[4]);
    return [u[1], exp(u[2]), news / (1 + square(u[3])), u[3], inv_logit(u[5]) * (1 - news)]';
  }
}
data {
  int days;
  vector[days] r;
  real first;
  vector[5] mode;
  matrix[5, 5] root;
}
parameters {
  vector[5] z;
}
model {
  vector[5] u = mode + root * z;
  vector[5] p = constrained(u);
  real shift = p[1] + p[4];
  real h = first;
  vector[days] scale;
  vector[days] news;
  for (t in 1:days) {
    scale[t] = sqrt(h);
    news[t] = fma(fma(scale[t], 0.005, -shift), scale[t], r[t]);
    h = fma(p[3], square(news[t]), fma(p[5], h, p[2]));
  }
  target += normal_lupdf(news ./ scale | -p[4], 1) - sum(log(scale));
  p ~ normal([0, 0, 0, 0, 0.8], [0.5, 0.5 * first, 0.5, 2, 0.5]);
  target += u[2] - log1p(square(u[3]));
  target += u[4] - 3 * log1p_exp(u[4]) + u[5] - 2 * log1p_exp(u[5]);
}
generated quantities {
  vector[5] theta = constrained(mode + root * z);
}
"""


def prepare(course: Course, sizes: Sizes) -> Fitter:
    """Build the model, or find it in httpstan's cache."""
    returns = course.returns
    data = {"days": len(returns), "r": returns, "first": returns.var()}
    model = stan.build(PROGRAM, data=data | {"mode": course.mode, "root": course.root})

    def fit(seed: int) -> Outcome:
        # httpstan would answer a seed that it has seen from its cache, so the driver repeats none.
        found = dataclasses.replace(model, random_seed=seed).sample(
            num_chains=sizes.chains,
            num_warmup=sizes.tune,
            num_samples=sizes.draws,
            init_radius=1,
            init_buffer=0,
            window=0,
            term_buffer=sizes.tune,
        )
        values = found["theta"].reshape(-1, sizes.draws, sizes.chains).T
        return Outcome(values, int(np.sum(found["divergent__"])))

    return fit
