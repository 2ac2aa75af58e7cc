import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from volcast.core.base.errors import VolcastError
from volcast.store import blocks
from volcast.store.database import Database
from volcast.store.heartbeats import heartbeats
from volcast.store.job_tables import metadata
from volcast.store.schema import migrate


@pytest.fixture
def database(database_url):
    database = Database(database_url)
    yield database
    database.close()


def test_the_migrations_build_the_declared_tables(database):
    before, after = migrate(database)
    assert (before, migrate(database)) == (None, (after, after))
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), [metadata, heartbeats.metadata]) == []


def test_a_database_from_a_newer_release_is_left_alone(database):
    migrate(database)
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(VolcastError, match="newer Volcast"):
        migrate(database)


def test_a_failed_write_leaves_nothing(database):
    migrate(database)
    with pytest.raises(ZeroDivisionError), database.write() as connection:
        connection.exec_driver_sql("DELETE FROM alembic_version")
        raise ZeroDivisionError
    assert migrate(database)[0] is not None


@pytest.mark.parametrize("url", ["mysql://host/db", "nonsense", "sqlite://"])
def test_an_unusable_url_is_named(url):
    with pytest.raises(VolcastError, match="VOLCAST_DATABASE_URL"):
        Database(url)


def test_block_format_1_stays_readable():
    header = b'[["date","<i4",[1]],["rv","<f8",[1]]]   '
    blob = b"VCB1\x28\x00\x00\x00" + header + bytes.fromhex("0b4d000000000000" + "000000000000f83f")
    arrays = {"date": np.array([19723], dtype=np.int32), "rv": np.array([1.5])}
    for stored in (blob, blocks.encode(arrays), blocks.encode(arrays, compress=True)):
        assert {name: array.tolist() for name, array in blocks.decode(stored).items()} == {"date": [19723], "rv": [1.5]}
    with pytest.raises(VolcastError, match="damaged"):
        blocks.decode(blob.replace(b'"<f8"', b'"|O" '))
