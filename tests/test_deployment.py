"""The files in docker/ are valid, and name only what exists."""

import json
import re
import subprocess
from typing import get_args

import pytest
import yaml
from kubernetes_validate import ValidationError, validate
from prometheus_client import generate_latest

from driftwire.agents import metrics, notices
from driftwire.schemas.config_file import load_config
from tests.harness.cluster import ROOT
from tests.pipeline.web.tools import program

BASE, MONITORING = ROOT / "docker/kubernetes/base", ROOT / "docker/monitoring"


def test_the_manifests_pass_the_schemas_of_kubernetes():
    names = yaml.safe_load((BASE / "kustomization.yaml").read_text())["resources"]
    manifests = [one for name in names for one in yaml.safe_load_all((BASE / name).read_text())]
    assert [one["kind"] for one in manifests] == [
        "Deployment",
        "Service",
        "PodDisruptionBudget",
        "Deployment",
    ]
    for manifest in manifests:
        validate(manifest, "1.33", strict=True)
    manifests[0]["spec"]["replica"] = 2
    with pytest.raises(ValidationError):
        validate(manifests[0], "1.33", strict=True)
    assert load_config(BASE / "topics.yaml").kafka.brokers == ("kafka:9092",)


def test_the_rules_pass_their_unit_tests():
    subprocess.run([program("promtool"), "test", "rules", "rules.test.yaml"], cwd=MONITORING, check=True)


@pytest.mark.parametrize(
    "name", ["monitoring/rules.yaml", "monitoring/grafana.json", "kubernetes/keda/scaler.yaml"]
)
def test_every_metric_that_is_named_exists(name):
    text, served = (ROOT / "docker" / name).read_text(), generate_latest(metrics.REGISTRY).decode()
    assert json.loads(text) if name.endswith(".json") else yaml.safe_load(text)
    named = set(re.findall(r"\b(?:driftwire|process)_\w+", text))
    assert named
    assert {
        metric for metric in named if not re.search(rf"^(# TYPE )?{metric}\b", served, re.MULTILINE)
    } == set()
    assert set(re.findall(r'kind="(\w+)"', text)) <= set(get_args(notices.Kind))
