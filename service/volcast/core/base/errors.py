"""What the service tells a caller when something is wrong, or worth knowing."""

from dataclasses import dataclass
from typing import Any, ClassVar


class VolcastError(Exception):
    """A refusal with a stable `code`, and a `detail` that names the place, the cause and the mend."""

    status: ClassVar[int] = 500

    def __init__(self, code: str, detail: str, **context: Any) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail
        self.context = context

    def __str__(self) -> str:
        return self.detail


class InputError(VolcastError):
    """The request or its data cannot be used."""

    status = 422


class UnauthorizedError(VolcastError):
    status = 401


class ForbiddenError(VolcastError):
    status = 403


class OverloadedError(VolcastError):
    """The caller has asked for too much at once."""

    status = 429


class NotFoundError(VolcastError):
    status = 404


class ConflictError(VolcastError):
    """The request is sound, but the state of the resource does not allow it."""

    status = 409


class TooLargeError(VolcastError):
    status = 413


class UnavailableError(VolcastError):
    """Something that the service depends on is down or not ready."""

    status = 503


@dataclass(frozen=True)
class Notice:
    """An entry of an answer's `warnings`."""

    code: str
    detail: str
