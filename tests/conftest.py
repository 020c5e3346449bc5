import gc
import os
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

from driftwire.pipeline.cli import GC_THRESHOLDS
from driftwire.pipeline.local import install
from tests.harness import brokers, releases
from tests.harness.cluster import App

gc.set_threshold(*GC_THRESHOLDS)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"
LONGEST = ("test_chaos.py", "test_resize.py", "test_joins.py", "test_storm.py")
SHARED_BROKER = pytest.StashKey[str | None]()

soak = partial(pytest.param, marks=pytest.mark.soak)


def pytest_addoption(parser):
    parser.addoption("--kafka", metavar="VERSION", help="The release of the brokers that run alone.")
    parser.addoption("--release", metavar="COMMIT", help="Run apps on this release, to see a test fail.")


def pytest_configure(config):
    if commit := config.getoption("--release"):
        App.command = releases.ALL[commit].command()


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """With xdist, one broker serves every process. It belongs to the controller, which outlives them."""
    config = node.config
    if SHARED_BROKER not in config.stash:
        config.stash[SHARED_BROKER], cleanup = None, ExitStack()
        config.add_cleanup(cleanup.close)
        with suppress(install.KafkaUnavailable):  # the tests that need it will say so
            config.stash[SHARED_BROKER] = cleanup.enter_context(_broker(config))
    node.workerinput["broker"] = config.stash[SHARED_BROKER]


def pytest_collection_modifyitems(config, items):
    """The longest go first, so that no process is left running one alone at the end."""
    if config.getoption("--kafka") != brokers.OLDEST:
        items[:] = [item for item in items if item.path.name != "test_old_clusters.py"]
    items.sort(key=lambda item: (item.path.name not in LONGEST, item.path.parent.name != "kafka"))
    for item in items:
        if {"broker", "local_kafka"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.kafka)


def _lacking(error):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))


def require_local_kafka():
    try:
        install.java()
        install.jars()
    except install.KafkaUnavailable as error:
        _lacking(error)


@contextmanager
def _running(**options):
    with brokers.single(**options) as kafka:
        kafka.wait_until_ready()
        yield kafka


def _docker_answers():
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except Exception:
        return False


@contextmanager
def _broker(config):
    version = config.getoption("--kafka")
    if not version and _docker_answers():
        from testcontainers.community.kafka import KafkaContainer

        with KafkaContainer("confluentinc/cp-kafka:7.9.0").with_kraft() as container:
            yield container.get_bootstrap_server()
    else:
        with _running(version=version or install.KAFKA_VERSION) as kafka:
            yield kafka.address


@pytest.fixture(scope="session")
def local_kafka(pytestconfig):
    """Starts a broker of the test's own, for one that restarts it or needs special settings."""
    require_local_kafka()
    return partial(_running, version=pytestconfig.getoption("--kafka") or install.KAFKA_VERSION)


@pytest.fixture(scope="session")
def broker(pytestconfig):
    """The address of a real Kafka that tests share."""
    if address := getattr(pytestconfig, "workerinput", {}).get("broker"):
        yield address
        return
    try:
        with _broker(pytestconfig) as address:
            yield address
    except install.KafkaUnavailable as error:
        _lacking(error)


@pytest.fixture(params=releases.ALL)
def release(request):
    """Each released commit in turn."""
    release = releases.ALL[request.param]
    try:
        release.unpacked()
    except releases.NoHistory as error:
        _lacking(error)
    return release


@pytest.fixture
def app(broker, tmp_path):
    with App(broker, tmp_path) as app:
        yield app
    for worker in app.workers:
        print(worker.log)  # pytest shows this where the test failed


@pytest.fixture
def real_data():
    """A folder of publicly labelled telemetry beside the checkout, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("there is no folder of real telemetry beside the checkout")
    return SHARED / "data"
