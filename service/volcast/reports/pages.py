"""Templates, with everything that goes into them escaped."""

import re
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from functools import cache
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

Answer = Mapping[str, Any]
"""One of the API's answers. A page shows those, so it cannot disagree with them."""

signed_in: ContextVar[bool] = ContextVar("signed_in", default=False)
"""Set for a request that came with the cookie, whose pages then offer to sign out."""

_NONE = "\N{EN DASH}"
_TONES = {
    **dict.fromkeys(("succeeded", "scheduled", "green", "ahead"), "good"),
    **dict.fromkeys(("waiting_for_data", "yellow"), "warn"),
    **dict.fromkeys(("failed", "red", "behind"), "bad"),
}


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def sign_in_page(then: str, fault: str = "") -> str:
    return render("sign_in.html", then=then, fault=fault)


def problem_page(title: str, code: str, detail: str) -> str:
    return render("problem.html", title=title, code=code, detail=detail)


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


def names(texts: Sequence[str], most: int = 12) -> str:
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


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
    environment.filters |= {"with_code": with_code, "names": names, "tone": lambda state: _TONES.get(state, "")}
    environment.filters |= {
        "segment": lambda text: quote(text, safe=""),
        "minute": lambda time: str(time)[:16].replace("T", " "),
    }
    environment.globals["signed_in"] = signed_in.get
    return environment
