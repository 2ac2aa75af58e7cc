"""One URL for the cache and for Celery, over TCP, TLS or a socket; and a cache that cannot fill Redis."""

import ssl
import subprocess
from urllib.parse import quote

import pytest
from redis import Redis

from deploy import servers
from tests.support.data import as_series, codes, finished, ok, simulate
from tests.support.processes import cold_command, environment, started, wait_until
from tests.support.services import api_client
from volcast.core.base.errors import InputError
from volcast.store.cache import RedisCache
from volcast.store.redis import redis_fault, redis_options

PASSWORD = "p@ss/w:rd%41#"
LOGIN = f":{quote(PASSWORD, safe='')}@"
REQUEST = {"series": [as_series(simulate(60)[["date", "symbol", "return"]])], "models": ["hist_1m"]}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """It listens on a port, a TLS port and a socket. Its certificate is `own.pem`, for 127.0.0.1 alone."""
    folder, port, tls_port = tmp_path_factory.mktemp("redis"), servers.free_port(), servers.free_port()
    for name in ("own", "other"):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout {name}.key"
        command = f"openssl req -x509 {key} -out {name}.pem -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    tls = ["--tls-port", tls_port, "--tls-cert-file", folder / "own.pem", "--tls-key-file", folder / "own.key"]
    options = ["redis-server", "--save", "", *tls, "--tls-auth-clients", "no", "--unixsocket", folder / "socket"]
    options += ["--requirepass", PASSWORD]
    try:
        with (
            servers.redis(port, options),
            Redis("127.0.0.1", port, 3, PASSWORD) as redis,
        ):
            redis.places = {"folder": folder, "port": port, "tls": tls_port, "login": LOGIN}
            yield redis
    except servers.NotInstalledError as error:
        pytest.skip(str(error))


FORMS = {
    "db": "redis://{login}127.0.0.1:{port}?db=3",
    "tls": "rediss://{login}127.0.0.1:{tls}/3?ssl_ca_certs={folder}/own.pem",
    "celery's tls": "rediss://{login}127.0.0.1:{tls}/3?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={folder}/own.pem",
    "unverified": "rediss://{login}localhost:{tls}/3?ssl_cert_reqs=none",
    "socket": "unix://{login}{folder}/socket?db=3",
    "celery's socket": "redis+socket://{login}{folder}/socket?virtual_host=3",
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_cache_and_celery_reach_the_same_database(server, form, tmp_path, monkeypatch):
    for name in ("CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL"):
        monkeypatch.setenv(name, f"redis://{LOGIN}127.0.0.1:{server.places['port']}/4")
    server.flushall()
    with api_client(tmp_path, redis_url=FORMS[form].format(**server.places)) as client:
        ok(client.post("/v1/forecasts", json=REQUEST))
        ok(client.post("/v1/forecasts", json=REQUEST, headers={"Prefer": "respond-async"}))
        assert (len(server.keys("volcast:answer:*")), server.llen(client.app.state.background.broker.queue)) == (1, 1)
    assert list(server.info("keyspace")) == ["db3"]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["tls", "socket"])
def test_a_worker_hears_through_it(server, form, tmp_path):
    url, log = FORMS[form].format(**server.places), tmp_path / "log"
    command = cold_command("import volcast.operations.jobs.worker as w; w._POLL_SECONDS = 9999")  # Only Celery is left.
    with (
        api_client(tmp_path, redis_url=url) as client,
        started(environment(tmp_path, redis_url=url), log, "worker", "--concurrency", 1, command=command),
    ):
        wait_until(lambda: "worker ready" in log.read_text())
        for _ in range(2):
            finished(client, client.post("/v1/forecasts", json=REQUEST, headers={"Prefer": "respond-async"}))
    assert [line for line in log.read_text().splitlines() if '"level":"info"' not in line] == []


@pytest.mark.parametrize(
    "url",
    [
        "rediss://{login}127.0.0.1:{tls}/3",
        "rediss://{login}127.0.0.1:{tls}/3?ssl_ca_certs={folder}/other.pem",
        "rediss://{login}localhost:{tls}/3?ssl_ca_certs={folder}/own.pem",
    ],
)
def test_a_wrong_certificate_is_refused_by_both(server, url, tmp_path):
    with api_client(tmp_path, redis_url=url.format(**server.places)) as client:
        assert "certificate verify failed" in ok(client.get("/v1/status"))["problems"][0]["detail"]
        celery = client.app.state.background.broker.celery
        for connection in (celery.connection_for_read(), celery.connection_for_write()):
            with pytest.raises(Exception, match="certificate verify failed"):
                connection.ensure_connection(max_retries=0)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("http://:secret@host", "must look like"),
        ("redis://:secret@host:port", "must look like"),
        ("redis://:secret@host/zero", "must look like"),
        ("unix://", "must look like"),
        ("redis://:secret@host?ssl_cert_reqs=none", "rediss://"),
        ("rediss://:secret@host?ssl_cert_reqs=maybe", "`required`"),
        ("redis://:secret@host?bd=1", "'bd'"),
    ],
)
def test_a_malformed_url_is_explained_without_its_password(url, words):
    with pytest.raises(InputError, match=words) as refusal:
        redis_options(url)
    assert "secret" not in refusal.value.detail


def test_tls_is_verified_unless_it_is_turned_off():
    options = redis_options("rediss://host")
    assert (options["ssl_cert_reqs"], options["ssl_check_hostname"]) == (ssl.CERT_REQUIRED, True)


@pytest.mark.parametrize(("size", "maxmemory"), [(2_000_000, 0), (10**9, 4_000_000)])
def test_all_processes_answers_together_are_bounded_and_the_oldest_go(server, size, maxmemory):
    url = FORMS["db"].format(**server.places)
    server.flushall()
    server.config_set("maxmemory", maxmemory)
    caches = [RedisCache(url, 60, size) for _ in range(2)]
    for number in range(200):
        caches[number % 2].put(str(number), bytes(49_000))
    caches[0].put("too large", bytes(2_000_001))
    kept = [number for number in range(200) if caches[0].get(str(number))]
    fault = redis_fault(url)
    server.config_set("maxmemory", 0)
    assert (kept, caches[0].get("too large"), fault) == (list(range(160, 200)), None, None)


def test_a_full_redis_is_reported_and_requests_go_on(server, tmp_path):
    with api_client(tmp_path, redis_url=FORMS["db"].format(**server.places)) as client:
        server.config_set("maxmemory", 1)
        try:
            ok(client.post("/v1/forecasts", json=REQUEST))
            ok(client.post("/v1/forecasts", json=REQUEST, headers={"Prefer": "respond-async"}))
            assert "redis_full" in codes(ok(client.get("/v1/status"))["problems"])
        finally:
            server.config_set("maxmemory", 0)
