"""NumPyro's NUTS with a dense mass matrix, in double precision, with a device for each chain.

The mass matrix is the curvature at the mode, through the whitened coordinates. Keeping it fixed
is about twice as fast as adapting a dense one from there. Warm-up and sampling are one program,
compiled ahead, so that a repeated fit traces nothing.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.infer.hmc import hmc

from benchmarks.race import coordinates
from benchmarks.race.protocol import Course, Fitter, Outcome, Sizes


def loglik(theta: list[jax.Array], returns: np.ndarray) -> jax.Array:
    """Give the log-likelihood up to a constant."""
    lam, omega, alpha, gamma, beta = theta

    def step(h: jax.Array, r: jax.Array) -> tuple[jax.Array, jax.Array]:
        return omega + alpha * (r + h / 200 - (lam + gamma) * jnp.sqrt(h)) ** 2 + beta * h, h

    # Recomputing a step beats storing its parts. Unrolling is several times slower on a CPU.
    _, h = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), returns.var(), returns)
    shock = returns - lam * jnp.sqrt(h) + h / 200
    return -0.5 * (jnp.log(h) + shock**2 / h).sum()


def prepare(course: Course, sizes: Sizes) -> Fitter:
    """Trace the sampler, and compile it or find it in JAX's persistent cache."""
    numpyro.enable_x64()
    numpyro.set_host_device_count(sizes.chains)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    def potential(z: jax.Array) -> jax.Array:
        u = course.mode + course.root @ z
        prior = coordinates.log_prior(u, course.returns.var(), jnp)
        return -prior - loglik(coordinates.parameters(u, jnp), course.returns)

    def chain(seed: jax.Array) -> tuple[jax.Array, jax.Array]:
        start, advance = hmc(potential, algo="NUTS")
        place, key = jax.random.split(jax.random.PRNGKey(seed))
        z = jax.random.uniform(place, course.mode.shape, minval=-1, maxval=1)

        def draw(state: tuple, _: None) -> tuple[tuple, tuple[jax.Array, jax.Array]]:
            moved = advance(state)
            return moved, (moved.z, moved.diverging)

        first = start(z, sizes.tune, adapt_mass_matrix=False, rng_key=key)
        _, (z, diverging) = jax.lax.scan(draw, first, length=sizes.tune + sizes.draws)
        return z[sizes.tune :], diverging[sizes.tune :]

    chains = np.arange(sizes.chains)
    compiled = jax.pmap(chain).lower(chains).compile()

    def fit(seed: int) -> Outcome:
        z, diverging = map(np.asarray, compiled(seed * sizes.chains + chains))
        u = np.moveaxis(course.mode + z @ course.root.T, -1, 0)
        return Outcome(np.stack(coordinates.parameters(u, np), axis=-1), int(diverging.sum()))

    return fit
