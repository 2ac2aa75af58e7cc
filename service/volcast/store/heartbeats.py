"""Which workers and schedulers are alive. A live process writes only its own row, so no lock is needed."""

from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import (
    Column,
    Connection,
    Double,
    Integer,
    MetaData,
    String,
    Table,
    delete,
    func,
    insert,
    select,
    update,
)

from volcast.store.database import now

Role = Literal["worker", "scheduler", "starting"]
"""`starting` is a worker that is preparing its kernels."""
_KEPT_SECONDS = 86_400

# In a schema apart, since it describes processes and not the store: backups leave it out.
heartbeats = Table(
    "heartbeats",
    MetaData(),
    Column("id", String(32), primary_key=True),
    Column("role", String(16), nullable=False),
    Column("host", String(255), nullable=False),
    Column("pid", Integer, nullable=False),
    Column("code_version", String(64), nullable=False),
    Column("seen_at", Double, nullable=False),
    Column("alive_until", Double, nullable=False),
)


@dataclass(frozen=True)
class Process:
    id: str
    role: Role
    host: str
    pid: int
    code_version: str
    seen_at: float
    alive_until: float


def beat(connection: Connection, process: dict[str, Any], seconds: float) -> None:
    """The process counts as alive for `seconds` more."""
    time = now(connection)
    row = {**process, "seen_at": time, "alive_until": time + seconds}
    if not connection.execute(update(heartbeats).filter_by(id=process["id"]).values(row)).rowcount:
        connection.execute(insert(heartbeats), row)


def sign_off(connection: Connection, process_id: str, role: Role) -> None:
    """It has outlived the dead of its role, whose loss is then no longer news."""
    dead = (heartbeats.c.role == role) & (heartbeats.c.alive_until < now(connection))
    connection.execute(delete(heartbeats).where((heartbeats.c.id == process_id) | dead))


def forget_the_dead(connection: Connection) -> None:
    """All but the last of each role."""
    for role, last in _last_alive(connection).items():
        old = heartbeats.c.alive_until < min(last, now(connection) - _KEPT_SECONDS)
        connection.execute(delete(heartbeats).where(heartbeats.c.role == role, old))


def lost_roles(connection: Connection) -> set[str]:
    """Those whose last process fell silent without signing off."""
    time = now(connection)
    return {role for role, last in _last_alive(connection).items() if last <= time}


def _last_alive(connection: Connection) -> dict[str, float]:
    query = select(heartbeats.c.role, func.max(heartbeats.c.alive_until)).group_by(heartbeats.c.role)
    return dict(connection.execute(query).all())


def alive(connection: Connection, role: Role) -> list[Process]:
    query = select(heartbeats).where(heartbeats.c.role == role, heartbeats.c.alive_until > now(connection))
    return [
        Process(**row) for row in connection.execute(query.order_by(heartbeats.c.host, heartbeats.c.pid)).mappings()
    ]
