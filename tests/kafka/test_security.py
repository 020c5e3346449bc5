"""A broker that wants TLS, client certificates, passwords or tokens, and ACLs. Its sessions are short."""

import asyncio
import base64
import json
import os
import random
import shutil
import time
from datetime import datetime
from types import SimpleNamespace

import psutil
import pytest
import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from cryptography.hazmat.primitives import serialization as pem

from driftwire.agents.kafka.tokens import Tokens
from driftwire.pipeline.local.broker import free_port
from tests.harness import brokers, oauth, telemetry
from tests.harness.cluster import App, driftwire, until

PASSWORD = "correct-horse-battery"
CLIENT_SECRET = f"{PASSWORD}:+/"  # which must be escaped
SESSION_SECONDS = 5

pytestmark = pytest.mark.xdist_group("secured")


def write_certificates(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    past = {"not_before": datetime(2020, 1, 1), "not_after": datetime(2021, 1, 1)}
    for name, certificate in (
        ("expired", authority.issue_cert("127.0.0.1", **past)),
        ("broker", authority.issue_cert("127.0.0.1", "localhost")),
        ("client", authority.issue_cert("client", common_name="client")),
    ):
        key = pem.load_pem_private_key(certificate.private_key_pem.bytes(), None)
        key = key.private_bytes(
            pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption()
        )  # as Kafka needs
        (folder / f"{name}.pem").write_bytes(key + certificate.cert_chain_pems[0].bytes())


@pytest.fixture(scope="module")
def secured(local_kafka, tmp_path_factory):
    """The test itself uses the plain listener, as a super user."""
    write_certificates(folder := tmp_path_factory.mktemp("tls"))
    plain, sasl, mutual, front, expired = (f"127.0.0.1:{free_port()}" for _ in range(5))
    usual = f"PLAINTEXT://{plain},SASL_SSL://{sasl},SSL://{mutual},EXPIRED://{expired}"
    modules = "org.apache.kafka.common.security"
    scram = f"{modules}.scram.ScramLoginModule required;"
    bob = f'{modules}.plain.PlainLoginModule required user_bob="{PASSWORD}";'
    tokens, keys = oauth.OAuthServer("alice", CLIENT_SECRET, life=SESSION_SECONDS), folder / "keys.json"
    keys.write_text(tokens.key_set())
    validator = f"{modules}.oauthbearer.OAuthBearerValidatorCallbackHandler"
    bearer = "listener.name.sasl_ssl.oauthbearer.sasl"
    settings = {
        "listeners": f"{usual},FRONT://{front}",
        "advertised.listeners": f"{usual},FRONT://{expired}",
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,"
        "SASL_SSL:SASL_SSL,FRONT:SSL,EXPIRED:SSL",
        "listener.name.expired.ssl.keystore.location": folder / "expired.pem",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "ssl.principal.mapping.rules": "RULE:.*CN=([^,]*).*/$1/,DEFAULT",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
        "connections.max.reauth.ms": 1000 * SESSION_SECONDS,
        f"{bearer}.jaas.config": f"{modules}.oauthbearer.OAuthBearerLoginModule required;",
        f"{bearer}.server.callback.handler.class": validator,
        "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
        "sasl.oauthbearer.expected.issuer": oauth.ISSUER,
        "sasl.oauthbearer.expected.audience": oauth.AUDIENCE,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.plain.sasl.jaas.config": bob,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:bob;User:client",
    }
    with (
        tokens,
        local_kafka(
            settings=settings,
            format_options=[f"--add-scram=SCRAM-SHA-512=[name=alice,password={PASSWORD}]"],
            java_options=[f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}"],
        ),
    ):
        yield SimpleNamespace(
            tokens=tokens,
            plain=plain,
            sasl=sasl,
            mutual=mutual,
            front=front,  # its certificate is good, but not that of the address which it advertises
            expired=expired,
            old_client=str(folder / "expired.pem"),
            ca=str(folder / "ca.pem"),
            client=str(folder / "client.pem"),
        )


def grant_what_the_manual_lists(app, but=None):
    operations = AclOperation
    grants = [
        (ResourceType.TOPIC, f"{app.name}-sensors.", [operations.READ]),
        (
            ResourceType.TOPIC,
            f"{app.name}.",
            [operations.CREATE, operations.READ, operations.WRITE, operations.DESCRIBE_CONFIGS],
        ),
        (ResourceType.GROUP, app.name, [operations.READ]),
        (ResourceType.TRANSACTIONAL_ID, f"{app.name}-", [operations.WRITE]),
    ]
    bindings = [
        AclBinding(
            kind, prefix, ResourcePatternType.PREFIXED, "User:alice", "*", operation, AclPermissionType.ALLOW
        )
        for kind, prefix, allowed in grants
        for operation in allowed
        if operation != but
    ]
    for done in app.admin.create_acls(bindings).values():
        done.result()


def test_the_pipeline_runs_over_tls_and_scram_with_the_listed_acls(secured, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    login = {"mechanism": "scram-sha-512", "username": "alice", "password_file": str(tmp_path / "password")}
    with App(secured.plain, tmp_path) as app:
        app.configure(kafka={"brokers": [secured.sasl], "tls": {"ca_file": secured.ca}, "sasl": login})
        assert "Kafka denied access" in app.run("topics").stderr
        grant_what_the_manual_lists(app)
        readings = telemetry.fleet([app.create("pumps")], 4, 700)
        app.produce(telemetry.records(readings))
        worker = app.start(arguments=["--log-level", "debug"])
        app.drain()
        telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))
        assert json.loads(app.run("control", "relearn", "s1", "--json").stdout)["key"] == "s1"
        surfaces = [worker.get("/metrics")[1], worker.get("/")[1], app.run("check").stdout]
        worker.stop()
        assert "resizing needs Delete" in app.run("resize", 2).stderr
        assert not any(PASSWORD in text for text in [*surfaces, worker.log])


def with_a_token(secured, **changes):
    login = {"mechanism": "oauthbearer", "username": "alice", "password": CLIENT_SECRET}
    login |= {"token_url": secured.tokens.url, "scope": oauth.AUDIENCE, "extensions": {"cluster": 7}}
    return {"brokers": [secured.sasl], "tls": {"ca_file": secured.ca}, "sasl": login | changes}


@pytest.mark.parametrize("mechanism", ["scram-sha-512", "oauthbearer"])
def test_a_worker_outlives_its_sessions_and_tokens_and_rests_a_forbidden_topic(secured, tmp_path, mechanism):
    kafka = with_a_token(secured)
    if mechanism == "oauthbearer":
        kafka["client_id"] = "plant-7"
    else:
        kafka["sasl"] = {"mechanism": mechanism, "username": "alice", "password": PASSWORD}
    with App(secured.plain, tmp_path) as app:
        app.configure(kafka=kafka)
        grant_what_the_manual_lists(app)
        readings = telemetry.fleet([app.create("pumps")], 4, 700)
        worker = app.start(arguments=["--log-level", "debug"]).ready()
        issued = len(secured.tokens.issued)
        retries, sessions_over = worker.metric("retries_total"), time.monotonic() + 1.5 * SESSION_SECONDS
        while time.monotonic() < sessions_over:
            assert worker.get("/readyz")[0] == 200
            time.sleep(0.05)
        assert worker.metric("retries_total") == retries
        assert (len(secured.tokens.issued) > issued) == (mechanism == "oauthbearer")
        (member,) = app.admin.describe_consumer_groups([app.name])[app.name].result().members
        assert member.client_id == kafka.get("client_id", "driftwire")

        forbidden = app.topic("theirs")
        denial = [ResourcePatternType.LITERAL, "User:alice", "*", AclOperation.READ, AclPermissionType.DENY]
        for done in app.admin.create_acls([AclBinding(ResourceType.TOPIC, forbidden, *denial)]).values():
            done.result()
        app.create("theirs")
        until(
            lambda: f"{forbidden}: partition 0 cannot be read: Kafka denies" in worker.log, "the notice", 30
        )
        app.produce(telemetry.records(readings))
        expected = telemetry.replayed(app.config, readings)
        until(lambda: worker.metric("events_total") == len(expected), "the other topic's events")
        telemetry.assert_same(app.events(), expected)
        assert (worker.get("/readyz")[0], worker.metric("notices", kind="partition")) == (200, 1)
        assert not any(secret in worker.log for secret in [PASSWORD, *secured.tokens.issued])


def test_a_running_worker_names_a_missing_acl_a_quota_a_changed_password_and_a_full_disk(secured, tmp_path):
    def set_password(password):
        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        change = UserScramCredentialUpsertion("alice", scram, password.encode())
        app.admin.alter_user_scram_credentials([change])["alice"].result()

    with App(secured.plain, tmp_path) as app:
        login = {"mechanism": "scram-sha-512", "username": "alice", "password": PASSWORD}
        kafka = {"brokers": [secured.sasl], "tls": {"ca_file": secured.ca}, "sasl": login}
        listed, topic, noise = f"listed-{app.name}", app.create("pumps"), random.Random(1)
        app.configure(kafka=kafka | {"client_id": app.name}, sources=[{"topics": [listed, topic]}])
        app.create_topics(listed)
        grant_what_the_manual_lists(app)
        worker = app.start().ready()
        assert f"{listed}: cannot be read: Kafka denies access" in worker.log
        assert worker.metric("notices", kind="partition") == 1
        grant = [ResourcePatternType.LITERAL, "User:alice", "*", AclOperation.READ, AclPermissionType.ALLOW]
        app.admin.create_acls([AclBinding(ResourceType.TOPIC, listed, *grant)])
        until(lambda: worker.metric("notices", kind="partition") == 0, "the notice to go")

        brokers.limit_producing(app, app.name, 10_000)
        worker.ready()
        retries = worker.metric("retries_total")
        app.produce([(topic, b"s", b"%r" % noise.random()) for _ in range(25_000)], **{"linger.ms": 1000})
        until(lambda: "it throttles this client" in worker.log, "the notice")
        app.produce([(topic, b"s", b"1")])
        while worker.metric("readings_total") < 25_001:
            assert worker.get("/readyz")[0] == 200
            time.sleep(0.2)
        assert worker.metric("retries_total") == retries
        brokers.limit_producing(app, app.name, 1e9)

        try:
            set_password("another")
            until(
                lambda: "authentication failed for the user 'alice'" in worker.get("/readyz")[1], "the cause"
            )
            assert f"Kafka at {secured.sasl}: authentication failed" in worker.log
        finally:
            set_password(PASSWORD)
        worker.ready()

        psutil.Process(worker.process.pid).rlimit(psutil.RLIMIT_FSIZE, (len(worker.log) + 3000,) * 2)

        def has_stopped():
            app.produce([(topic, b"%d" % noise.randrange(50), b"1")])
            return not worker.alive

        until(has_stopped, "a write to fail")
        assert "Nothing is lost, as Kafka holds the state. Free space" in worker.log.splitlines()[-1]
        assert "afresh" not in worker.log and PASSWORD not in worker.log


@pytest.mark.soak  # it starts a broker three times
def test_a_running_worker_names_a_certificate_that_has_expired_and_goes_on_once_it_is_renewed(
    local_kafka, tmp_path
):
    """A client checks the date only when it connects, so the broker is restarted with an old certificate."""

    def restart_with(name):
        kafka.stop(gently=False)
        shutil.copy(tmp_path / name, keystore)
        kafka.start()

    write_certificates(tmp_path)
    keystore = shutil.copy(tmp_path / "broker.pem", tmp_path / "keystore.pem")
    plain, tls = (f"127.0.0.1:{free_port()}" for _ in range(2))
    settings = dict.fromkeys(["listeners", "advertised.listeners"], f"PLAINTEXT://{plain},SSL://{tls}")
    settings |= {"ssl.keystore.type": "PEM", "ssl.keystore.location": keystore}
    with local_kafka(settings=settings) as kafka, App(plain, tmp_path) as app:
        app.configure(kafka={"brokers": [tls], "tls": {"ca_file": str(tmp_path / "ca.pem")}})
        readings, worker = telemetry.fleet([app.create("pumps")], 2, 700), app.start().ready()
        restart_with("expired.pem")
        said = f"{tls}: its TLS certificate is not trusted (certificate has expired); renew it"
        until(lambda: said in worker.get("/readyz")[1] and said in worker.log, "the cause")
        restart_with("broker.pem")
        assert worker.ready().metric("notices", kind="broker") == 0
        app.produce(telemetry.records(readings))
        app.drain()
        telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))


@pytest.mark.parametrize(
    "command", ["topics", "status", "replay --kafka", "forward --webhook http://127.0.0.1:1"]
)
def test_a_bad_certificate_on_an_advertised_listener_is_named(secured, tmp_path, command):
    result = driftwire(
        *command.split(), "--broker", secured.front, cwd=tmp_path, DRIFTWIRE_TLS_CA_FILE=secured.ca
    )
    said = f"{secured.expired}: its TLS certificate is not trusted (certificate has expired); renew it"
    assert (result.returncode, said in result.stderr.splitlines()[-1]) == (1, True), result.stderr


def test_a_token_that_cannot_be_had_or_is_refused_gives_one_clear_message(secured, tmp_path):
    with App(secured.plain, tmp_path) as app:
        for change, cause in (
            ({"password": f"wrong-{PASSWORD}"}, "answered HTTP 401; check username, password and scope"),
            ({"token_url": f"http://127.0.0.1:{free_port()}/token"}, "cannot reach the token endpoint"),
            ({"scope": "another-service"}, "it refused the token"),
        ):
            app.configure(kafka=with_a_token(secured, **change))
            result = app.run("topics")
            (message,) = result.stderr.splitlines()
            assert (result.returncode, cause in message, PASSWORD in message) == (1, True, False), message


def test_msk_iam_offers_a_token_that_awss_signer_made(secured, tmp_path, monkeypatch):
    """Only Amazon can check such a token, so this broker refuses it."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    alone = dict.fromkeys(["AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "BOTO_CONFIG"], f"{tmp_path}/no")
    alone["AWS_EC2_METADATA_DISABLED"] = "true"
    with App(secured.plain, tmp_path) as app:
        app.configure(
            kafka=with_a_token(secured) | {"sasl": {"mechanism": "aws_msk_iam", "region": "eu-west-1"}}
        )
        assert "found no AWS credentials" in app.run("topics", **alone).stderr
        for name, value in {**alone, "AWS_ACCESS_KEY_ID": "FAKE", "AWS_SECRET_ACCESS_KEY": PASSWORD}.items():
            monkeypatch.setenv(name, value)
        assert "it refused the token" in app.run("topics").stderr
        url = base64.urlsafe_b64decode(asyncio.run(Tokens(app.config.kafka.sasl).token()) + "==").decode()
    assert "Action=kafka-cluster%3AConnect" in url and "eu-west-1" in url and "X-Amz-Signature=" in url


def test_a_worker_that_may_not_create_a_new_releases_topic_says_what_to_do(secured, tmp_path):
    login = {"mechanism": "scram-sha-512", "username": "alice", "password": PASSWORD}
    with App(secured.plain, tmp_path) as app:
        as_administrator = app.config_path
        assert app.run("topics").returncode == 0
        new = [app.config.output_topics[name] for name in ("alerts", "spikes")]  # since the first release
        for topic in new:
            app.delete(topic)
        app.configure(kafka={"brokers": [secured.sasl], "tls": {"ca_file": secured.ca}, "sasl": login})
        grant_what_the_manual_lists(app, but=AclOperation.CREATE)
        worker = app.start()
        assert worker.process.wait(120) == 1
        assert f"{', '.join(new)}; `driftwire topics` makes them" in worker.log.splitlines()[-1]
        assert driftwire("topics", "--config", as_administrator).stdout.count("created") == 2
        assert app.run("topics").stdout.count("verified") == len(app.config.own_topics)


def test_plain_from_variables_and_mutual_tls_let_us_in(secured, tmp_path):
    tls = {"DRIFTWIRE_TLS_CA_FILE": secured.ca}
    login = {"DRIFTWIRE_SASL_USERNAME": "bob", "DRIFTWIRE_SASL_PASSWORD": PASSWORD}
    assert (
        "created" in driftwire("topics", cwd=tmp_path, DRIFTWIRE_BROKER=secured.sasl, **tls, **login).stdout
    )
    assert PASSWORD not in driftwire("check", cwd=tmp_path, **tls, **login).stdout
    (tmp_path / "one.csv").write_text("value\n1\n")
    sent = driftwire(
        "send",
        "one.csv",
        "--topic",
        "sensors.one",
        "--broker",
        secured.mutual,
        cwd=tmp_path,
        DRIFTWIRE_TLS_CERT_FILE=secured.client,
        **tls,
    )
    assert sent.returncode == 0, sent.stderr


@pytest.mark.parametrize(
    "fault", ["password", "mechanism", "authority", "no certificate", "old certificate", "no tls", "nobody"]
)
def test_a_failed_connection_gives_one_clear_message(secured, tmp_path, fault):
    tls = {"DRIFTWIRE_TLS_CA_FILE": secured.ca}
    login = {"DRIFTWIRE_SASL_USERNAME": "alice", "DRIFTWIRE_SASL_PASSWORD": "wrong-" + PASSWORD}
    broker, variables, cause = {
        "password": (
            secured.sasl,
            tls | login | {"DRIFTWIRE_SASL_MECHANISM": "SCRAM-SHA-512"},
            "authentication failed for the user 'alice'",
        ),
        "mechanism": (
            secured.sasl,
            tls | login | {"DRIFTWIRE_SASL_MECHANISM": "SCRAM-SHA-256"},
            "does not offer SASL SCRAM-SHA-256",
        ),
        "authority": (secured.sasl, {"DRIFTWIRE_TLS": "true"}, "certificate is not trusted"),
        "no certificate": (secured.mutual, tls, "a client certificate"),
        "old certificate": (
            secured.mutual,
            tls | {"DRIFTWIRE_TLS_CERT_FILE": secured.old_client},
            "a client certificate",
        ),
        "no tls": (secured.sasl, {}, "needs TLS"),
        "nobody": (f"127.0.0.1:{free_port()}", {}, "is the broker running?"),
    }[fault]
    result = driftwire("topics", "--broker", broker, cwd=tmp_path, **variables)
    assert result.returncode == 1
    (message,) = result.stderr.splitlines()
    assert broker in message
    assert cause in message
    assert PASSWORD not in message
