"""Reads the deploy files into what each container runs."""

import re
from dataclasses import dataclass
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = DEPLOY / "compose.yaml"
MANIFESTS = [
    DEPLOY / "kubernetes" / name
    for name in yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]
]

# What an operator supplies, under the names that docs/guides/deploy.md gives.
ENV_FILE = {"S3_ACCESS_KEY": "access", "S3_SECRET_KEY": "s3-secret", "POSTGRES_PASSWORD": "p@ss/"}
SECRETS = {
    "hydrovault-database": {"PGPASSWORD": "p@ss/"},
    "hydrovault-s3": {"AWS_ACCESS_KEY_ID": "access", "AWS_SECRET_ACCESS_KEY": "s3-secret"},
}
POD_IP = "192.0.2.1"


@dataclass(frozen=True)
class Container:
    command: list
    environment: dict
    probes: tuple = ()
    """Commands, or URLs."""
    grace_seconds: int = 0
    """From SIGTERM to SIGKILL."""


def compose_services():
    text = re.sub(r"\$\{(\w+):\?.*?}", lambda match: ENV_FILE[match[1]], COMPOSE.read_text())
    return yaml.safe_load(text)["services"]


def compose_containers():
    return {
        name: Container(
            service.get("command", []),
            service.get("environment", {}),
            tuple(filter(None, [service.get("healthcheck", {}).get("test", [])[1:]])),
            int(service.get("stop_grace_period", "10s").removesuffix("s")),
        )
        for name, service in compose_services().items()
    }


def resources(kind):
    documents = (each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text()))
    return {each["metadata"]["name"]: each for each in documents if each["kind"] == kind}


def kubernetes_containers():
    templates = [each["spec"]["template"] for each in resources("Deployment").values()]
    return {each["metadata"]["labels"]["role"]: _container_of(each["spec"]) for each in templates}


def _container_of(pod):
    (spec,) = pod["containers"]
    environment = _environment_of(spec)
    command = [re.sub(r"\$\((\w+)\)", lambda m: environment[m[1]], w) for w in spec["command"]]
    ports = {port["name"]: port["containerPort"] for port in spec.get("ports", [])}
    requests = [probe["httpGet"] for key, probe in spec.items() if key.endswith("Probe")]
    probes = tuple(f"http://{POD_IP}:{ports[each['port']]}{each['path']}" for each in requests)
    # The pause before SIGTERM counts against the grace period.
    pause = int(spec["lifecycle"]["preStop"]["exec"]["command"][1]) if "lifecycle" in spec else 0
    grace_seconds = pod.get("terminationGracePeriodSeconds", 30) - pause
    return Container(command, environment, probes, grace_seconds)


def _environment_of(spec):
    environment = {}
    for source in spec.get("envFrom", []):
        if "secretRef" in source:
            environment |= SECRETS[source["secretRef"]["name"]]
        else:
            environment |= resources("ConfigMap")[source["configMapRef"]["name"]]["data"]
    for entry in spec.get("env", []):
        field = entry.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
        environment[entry["name"]] = POD_IP if field == "status.podIP" else entry["value"]
    return environment
