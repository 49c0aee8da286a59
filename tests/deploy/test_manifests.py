"""What can be checked of the image and the manifests without Docker or Kubernetes."""

import subprocess
import sys
import tomllib

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from testbed import needs
from tremord.cli.run import run
from tremord.config.loading import load_config
from tremord.daemon.share import Share

DEPLOY = needs.ROOT / "deploy"


def assert_succeeds(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_dockerfile_passes_hadolint():
    assert_succeeds(needs.program("hadolint"), needs.ROOT / "Dockerfile")


def test_the_image_build_compiles_every_kernel():
    assert_succeeds(sys.executable, DEPLOY / "compile_kernels.py")


def test_the_lock_file_pins_every_dependency_within_its_range():
    lines = (DEPLOY / "requirements.lock").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    project = tomllib.loads((needs.ROOT / "pyproject.toml").read_text())["project"]
    for requirement in map(Requirement, project["dependencies"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_compose_publishes_only_on_loopback_and_mounts_files_that_exist():
    for service in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        sources = [volume.split(":")[0] for volume in service["volumes"]]
        assert all((DEPLOY / source).exists() for source in sources if source.startswith("./"))


def test_the_stateful_sets_pods_run_each_detector_exactly_once(tmp_path):
    objects = {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
    (tmp_path / "tremord.toml").write_text(objects["ConfigMap"]["data"]["tremord.toml"])
    config = load_config(tmp_path / "tremord.toml")
    spec = objects["StatefulSet"]["spec"]
    command, *arguments = spec["template"]["spec"]["containers"][0]["args"]
    assert command == "run"
    names = []
    for ordinal in range(spec["replicas"]):
        expanded = [word.replace("$(POD_NAME)", f"tremord-{ordinal}") for word in arguments]
        share = Share.parse(run.make_context("run", expanded).params["share_text"])
        names += [detector.name for detector in share.detectors(config)]
    assert sorted(names) == sorted(detector.name for detector in config.detector)
