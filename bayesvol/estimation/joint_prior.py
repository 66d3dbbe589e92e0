"""The prior of all free parameters: the named densities, truncated to the admissible set."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array, Real
from bayesvol.engine import maths
from bayesvol.engine.dynamics import Values
from bayesvol.spec.parameters import origin_of, unit_of
from bayesvol.spec.plain_priors import plain_law
from bayesvol.spec.priors import log_density, random_variable, support
from bayesvol.spec.space import Space
from bayesvol.spec.spec import Spec

_CANDIDATES, _ROUNDS = 40_000, 50


class JointPrior:
    """``numbers`` holds the space's numbers and the priors', for which symbols may stand in."""

    def __init__(
        self,
        spec: Spec,
        constants: Mapping[str, float],
        fixed: Mapping[str, float] | None = None,
        last: tuple[str, ...] = (),
    ) -> None:
        fixed = spec.fixed if fixed is None else fixed
        self.own_numbers: dict[str, float] = {}
        supports: dict[str, tuple[float, float]] = {}
        for parameter in spec.parameters:
            if (name := parameter.name) not in fixed:
                prior, scaled = spec.prior(parameter)
                unit = unit_of(parameter, constants) if scaled else 1.0
                lower, upper = support(prior)
                supports[name] = lower * unit, upper * unit
                self.own_numbers[f"{name}.prior_unit"] = unit
                self.own_numbers |= {f"{name}.prior.{k}": v for k, v in prior.arguments.items()}
        self.space = Space(spec, constants, fixed, supports, last)
        self.numbers = self.space.numbers | self.own_numbers
        self.named = {one.name: spec.prior(one)[0] for one in self.space.parameters}
        self.scaled = {one.name: one for one in self.space.parameters if spec.prior(one)[1]}

    def log_density(self, name: str, known: Mapping[str, Real]) -> Real:
        """Build one parameter's density, where ``known`` has it and the numbers."""
        prior, unit = self.named[name], known[f"{name}.prior_unit"]
        arguments = {key: known[f"{name}.prior.{key}"] for key in prior.arguments}
        value = (known[name] - self._origin(name, known)) / unit
        return log_density(prior, value, arguments) - maths.log(unit)

    def log_densities(self, free: Mapping[str, Array]) -> dict[str, Array]:
        """Give each parameter's density at some draws, without the truncation's constant."""
        known = {**self.numbers, **free}
        return {name: self._density_at(name, known) for name in self.named}

    def _density_at(self, name: str, known: Mapping[str, Real]) -> Array:
        if law := plain_law(self.named[name]):
            unit = known[f"{name}.prior_unit"]
            return law.log_density((known[name] - self._origin(name, known)) / unit) - np.log(unit)
        from bayesvol.engine import graph

        return graph.evaluate(self.log_density(name, known))

    def placed(
        self, names: Sequence[str], variables: Sequence[Array], known: Mapping[str, Real]
    ) -> dict[str, Array]:
        """Turn draws of the named densities into parameters, given the earlier ones."""
        drawn: dict[str, Array] = {}
        for name, x in zip(names, variables, strict=True):
            drawn[name] = self._origin(name, {**known, **drawn}) + x * known[f"{name}.prior_unit"]
        return drawn

    def draw(self, count: int, seed: int) -> dict[str, Array]:
        """Give independent draws, by rejecting those that the model does not admit."""
        candidates, rng = self._candidates(), np.random.default_rng(seed)
        kept = np.empty((len(self.named), 0))
        for _ in range(_ROUNDS + count // 100):
            # Bounds that no other parameter moves are met one by one, which wastes far fewer.
            found = zip(self.named, candidates(int(rng.integers(2**62))), strict=True)
            inside = [self._within_bounds(name, x) for name, x in found]
            size = min(map(len, inside))
            drawn = self.placed(self.space.free, [x[:size] for x in inside], self.numbers)
            with np.errstate(all="ignore"):
                is_admitted = self.space.admits(Values(self.numbers | drawn))
            kept = np.hstack([kept, np.array(list(drawn.values()))[:, is_admitted]])
            if kept.shape[1] >= count:
                return dict(zip(self.space.free, kept[:, :count], strict=True))
        raise InputError(
            "Almost no draw from the priors is one that the model admits. Narrow them to "
            "positive, stationary values."
        )

    def _candidates(self) -> Callable[[int], list[Array]]:
        """Make a function from a seed to many draws of each named density."""
        priors = self.named.values()
        if len(laws := [law for law in map(plain_law, priors) if law]) < len(priors):
            from bayesvol.engine import graph

            return graph.seeded_draws([random_variable(x, size=_CANDIDATES) for x in priors])

        def draw(seed: int) -> list[Array]:
            streams = np.random.default_rng(seed).spawn(len(laws))[::-1]  # as PyMC seeds them
            return [law.draw(rng, _CANDIDATES) for law, rng in zip(laws, streams, strict=True)]

        return draw

    def _within_bounds(self, name: str, variable: Array) -> Array:
        if getattr(self.scaled.get(name), "origin", None) is not None:
            return variable
        x = variable * self.numbers[f"{name}.prior_unit"]
        return variable[(x >= self.numbers[f"{name}.lower"]) & (x <= self.numbers[f"{name}.upper"])]

    def _origin(self, name: str, known: Mapping[str, Real]) -> Real:
        """Give the value of a parameter at which its prior's variable is zero."""
        return origin_of(self.scaled[name], Values(known)) if name in self.scaled else 0.0
