"""`demo` and `broker`, which start a Kafka of their own."""

import re
import signal
import subprocess

import psutil
import pytest

from driftwire.pipeline.demo.fleet import FAULTS
from driftwire.pipeline.local.broker import free_port
from tests.harness.cluster import DRIFTWIRE, driftwire, environment, until


def confirmations(out):
    return [line for line in out.splitlines() if line.strip().startswith("confirmed")]


def test_the_demo_confirms_each_fault_and_shows_the_same_without_kafka(local_kafka, tmp_path):
    real = driftwire("demo", cwd=tmp_path)
    assert real.returncode == 0, real.stderr
    assert re.search(r"^ready 127\.0\.0\.1:\d+$", real.stdout, re.MULTILINE)
    assert "simulated" in real.stdout
    assert len(confirmations(real.stdout)) == len(FAULTS)
    assert "missed" not in real.stdout
    assert real.stdout.count("recovered  at") == 1
    wrong_now = real.stdout.partition("What is wrong now")[2]
    assert ("3 streams: temp rose" in wrong_now, "pump-04" in wrong_now) == (True, False)
    assert not list(tmp_path.iterdir())

    nowhere = {
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path),
        "DRIFTWIRE_MAVEN_MIRROR": f"http://127.0.0.1:{free_port()}",
    }
    offline = driftwire("demo", cwd=tmp_path, **nowhere)
    assert offline.returncode == 0, offline.stderr
    assert "Kafka could not be fetched" in offline.stdout
    assert "ready" not in offline.stdout
    assert confirmations(offline.stdout) == confirmations(real.stdout)


def test_the_demo_puts_a_real_files_changes_on_the_output_topic(app, real_data):
    result = app.run("demo", real_data / "cloud/rds_cpu_utilization_e47b3b.csv", "--broker", app.broker)
    assert result.returncode == 0, result.stderr
    found = [event["change_index"] for event in app.events("confirmed")]
    assert all(any(abs(index - step) < 10 for index in found) for step in (946, 2585, 3594)), found


@pytest.mark.parametrize("command", [["broker", "--port", "0"], ["demo", "--watch"]], ids=["broker", "demo"])
def test_ctrl_c_leaves_nothing_behind(local_kafka, tmp_path, command):
    variables = environment(TMPDIR=str(tmp_path))
    with subprocess.Popen(
        [*DRIFTWIRE, *command],
        env=variables,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        last = "ready" if command[0] == "broker" else "watching"
        assert any(line.startswith(last) for line in process.stdout)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert children
    until(lambda: not any(child.is_running() for child in children), "Kafka to end", 10)
    assert not list(tmp_path.glob("driftwire-*"))


def test_a_busy_port_is_named(broker):
    result = driftwire("broker", "--port", broker.rpartition(":")[2])
    assert result.returncode == 1
    assert "choose another --port" in result.stderr
