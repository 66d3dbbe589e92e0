"""A model in words: its equations, priors and conditions."""

import html
import math
import textwrap

from bayesvol.spec.parameters import Parameter, describe_scale
from bayesvol.spec.spec import Spec


def as_text(spec: Spec) -> str:
    """Describe a model for a terminal."""
    rows = prior_rows(spec)
    names, meanings = (max(len(row[i]) for row in rows) for i in (0, 1))
    return "\n".join(
        [
            spec.title,
            *(f"  {equation}" for equation in spec.equations()),
            "Parameters and priors (s is the standard deviation of the training returns)",
            *(f"  {a:{names}}  {b:{meanings}}  {c}" for a, b, c in rows),
            _wrapped("Truncated to:", conditions(spec)),
            f"Periods a year: {spec.periods_per_year:g}",
        ]
    )


def as_html(spec: Spec) -> str:
    """Describe a model for a notebook."""
    rows = (
        "".join(f'<td style="text-align:left">{html.escape(x)}</td>' for x in row)
        for row in prior_rows(spec)
    )
    heads = "".join(
        f'<th style="text-align:left">{x}</th>' for x in ("parameter", "meaning", "prior")
    )
    equations = html.escape("\n".join(spec.equations()))
    note = (
        "s is the standard deviation of the training returns. Truncated to: "
        f"{', '.join(conditions(spec))}. Periods a year: {spec.periods_per_year:g}."
    )
    return (
        f"<div><p><b>{html.escape(spec.title)}</b></p><pre>{equations}</pre><table><tr>{heads}</tr>"
        f"<tr>{'</tr><tr>'.join(rows)}</tr></table><p><small>{html.escape(note)}</small></p></div>"
    )


def prior_rows(spec: Spec) -> list[tuple[str, str, str]]:
    """Give each parameter's name, meaning and prior."""
    return [(one.name, one.meaning, _prior(spec, one)) for one in spec.parameters]


def conditions(spec: Spec) -> list[str]:
    """List the bounds and the constraints that truncate the priors."""
    bounds = [text for one in spec.parameters if (text := _bounds(spec, one))]
    return bounds + [x.condition for x in spec.constraints] or ["a positive variance"]


def _prior(spec: Spec, parameter: Parameter) -> str:
    if parameter.name in spec.fixed:
        return f"fixed at {spec.fixed[parameter.name]:g}"
    prior, is_default = spec.prior(parameter)
    return f"{prior}{describe_scale(parameter)}" if is_default else str(prior)


def _bounds(spec: Spec, parameter: Parameter) -> str:
    lower, upper = (
        f"{bound:g}{describe_scale(parameter) if bound else ''}" if math.isfinite(bound) else ""
        for bound in spec.bounds(parameter)
    )
    if lower and upper:
        return f"{lower} <= {parameter.name} <= {upper}"
    if upper:
        return f"{parameter.name} <= {upper}"
    return f"{parameter.name} >= {lower}" if lower else ""


def _wrapped(heading: str, items: list[str]) -> str:
    """List items over as many lines as they need, and break none of them."""
    text = ", ".join(item.replace(" ", "\0") for item in items)
    lines = textwrap.fill(f"{heading} {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
    return lines.replace("\0", " ")
