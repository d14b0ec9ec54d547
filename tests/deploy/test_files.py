"""What can be known of the deploy files without running them."""

import re
import subprocess

import pytest
import yaml

import hydrovault
from hydrovault.api import server
from tests.deploy import files
from tests.deploy.files import COMPOSE, DEPLOY, MANIFESTS
from tests.support.programs import require

on_each_platform = pytest.mark.parametrize(
    "containers",
    [files.compose_containers(), files.kubernetes_containers()],
    ids=["compose", "kubernetes"],
)


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", DEPLOY / "Dockerfile"],
        ["check-jsonschema", "--builtin-schema=vendor.compose-spec", COMPOSE],
        ["kubernetes-validate", "--strict", *MANIFESTS],
    ],
    ids=lambda command: command[0],
)
def test_the_files_are_valid(command):
    done = subprocess.run([require(command[0]), *command[1:]], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_manifest_is_applied():
    kustomization = DEPLOY / "kubernetes/kustomization.yaml"
    assert set(kustomization.parent.iterdir()) == {kustomization, *MANIFESTS}


def test_the_image_is_not_root():
    (user,) = re.findall(r"^USER (\d+)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert int(user) != 0


def test_the_images_are_tagged_with_this_release():
    (image,) = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["images"]
    assert image["newTag"] == hydrovault.__version__
    assert files.compose_services()["api"]["image"] == f"hydrovault:{hydrovault.__version__}"


@on_each_platform
def test_every_secret_comes_from_the_operator(containers):
    secrets = {
        value
        for container in containers.values()
        for name, value in container.environment.items()
        if re.search("PASSWORD|SECRET|ACCESS_KEY", name)
    }
    assert secrets == set(files.ENV_FILE.values())
    assert not files.resources("Secret")


@on_each_platform
def test_the_api_has_time_to_drain(containers):
    api = containers["api"]
    draining = server._DRAIN_SECONDS + int(api.environment["HYDROVAULT_DRAIN_SECONDS"])
    assert api.grace_seconds >= draining + 10


@on_each_platform
def test_workers_have_one_thread_and_cannot_open_the_catalog(containers):
    environment = containers["worker"].environment
    assert environment["OPENBLAS_NUM_THREADS"] == "1"
    assert "PGPASSWORD" not in environment


def test_compose_publishes_on_loopback_alone_and_hides_the_scheduler():
    services, networks = files.compose_services(), yaml.safe_load(COMPOSE.read_text())["networks"]
    published = {name: each["ports"] for name, each in services.items() if "ports" in each}
    assert published.keys() == {"api", "s3"}
    assert all(port.startswith("127.0.0.1:") for ports in published.values() for port in ports)
    assert all(networks[name]["internal"] for name in services["scheduler"]["networks"])


def test_each_service_leads_to_its_pods_port():
    deployments = files.resources("Deployment")
    for name, service in files.resources("Service").items():
        template, (port,) = deployments[name]["spec"]["template"], service["spec"]["ports"]
        assert service["spec"]["selector"] == template["metadata"]["labels"]
        listening = {"name": port["targetPort"], "containerPort": port["port"]}
        assert listening in template["spec"]["containers"][0]["ports"]


def test_the_autoscaler_alone_sets_the_number_of_workers():
    (autoscaler,) = files.resources("HorizontalPodAutoscaler").values()
    workers = files.resources("Deployment")[autoscaler["spec"]["scaleTargetRef"]["name"]]["spec"]
    assert "replicas" not in workers
    assert "cpu" in workers["template"]["spec"]["containers"][0]["resources"]["requests"]


@on_each_platform
def test_each_store_has_its_own_endpoint(containers):
    assert not any("AWS_ENDPOINT_URL" in each.environment for each in containers.values())
    names = containers["api"].environment.keys()
    stores = [name.removesuffix("URL") for name in names if name.endswith("__URL")]
    assert stores
    assert all(f"{store}ENDPOINT" in names for store in stores)


def test_the_decodes_fit_the_apis_memory():
    (api,) = files.resources("Deployment")["hydrovault-api"]["spec"]["template"]["spec"][
        "containers"
    ]
    limit_bytes = int(api["resources"]["limits"]["memory"].removesuffix("Gi")) << 30
    decodes = int(files.kubernetes_containers()["api"].environment["HYDROVAULT_MAX_DECODES"])
    assert decodes * 10**8 + 10**9 <= limit_bytes


@pytest.mark.parametrize("name", ["hydrovault-api", "hydrovault-worker"])
def test_a_role_can_take_the_place_of_keys(name):
    pod = files.resources("Deployment")[name]["spec"]["template"]["spec"]
    assert pod["serviceAccountName"] in files.resources("ServiceAccount")
    assert {"secretRef": {"name": "hydrovault-s3", "optional": True}} in pod["containers"][0][
        "envFrom"
    ]


def test_no_old_api_runs_beside_a_new_one():
    assert files.resources("Deployment")["hydrovault-api"]["spec"]["strategy"]["type"] == "Recreate"


def test_the_s3_server_has_time_to_close():
    server = files.compose_containers()["s3"]
    assert "-volume.preStopSeconds=0" in server.command
    assert server.grace_seconds >= 30
