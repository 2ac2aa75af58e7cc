"""Templates, with everything that goes into them escaped."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

Answer = Mapping[str, Any]
"""One of the API's answers. A page shows those, so it cannot disagree with them."""

_NONE = "\N{EN DASH}"


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def percent(value: float | None, decimals: int = 1) -> str:
    return _NONE if value is None else f"{value:z.{decimals}%}"


def number(value: float | None, style: str = ".2f") -> str:
    return _NONE if value is None else format(value, "z" + style)


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value, ".3f")


def p_phrase(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def with_code(text: str) -> Markup:
    """Escaped, with what a message puts in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("volcast.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "number": number, "p_value": p_value, "counted": counted}
    environment.filters["with_code"] = with_code
    return environment
