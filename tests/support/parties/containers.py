"""Docker for the tests: a base image that needs no registry, and a Compose project to act on."""

import hashlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import tomllib
import urllib.request
from functools import cache
from pathlib import Path

from commands import free_address, until

ROOT = Path(__file__).resolve().parents[3]
SUITE, PYTHON = "bookworm", "3.11"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def succeeds(*command):
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0


@cache
def compose_command():
    """`COMPOSE` chooses among several that are installed."""
    default = "docker compose" if succeeds("docker", "compose", "version") else "docker-compose"
    return os.environ.get("COMPOSE", default).split()


def base_image():
    """Debian's Python with the wheels that the Dockerfile installs, so its build is offline."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = [
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        *project["project"]["optional-dependencies"]["dashboard"],
        *project["project"]["optional-dependencies"]["formats"],
    ]
    tag = f"wolfepack-test-base:{hashlib.sha256(repr((SUITE, needs)).encode()).hexdigest()[:12]}"
    if succeeds("docker", "image", "inspect", tag):
        return tag
    with tempfile.TemporaryDirectory() as folder:
        root, wheels = Path(folder, "root"), Path(folder, "wheels")
        download = sys.executable, "-m", "pip", "download", "--quiet", "--dest", wheels
        fitting = "--only-binary=:all:", f"--python-version={PYTHON}"
        with subprocess.Popen([*download, *fitting, *needs]) as downloading:
            call("debootstrap", "--variant=minbase", "--include=python3-venv", SUITE, root)
        assert downloading.returncode == 0
        wheels.rename(root / "wheels")
        import_image(root, tag)
    return tag


def import_image(root, tag):
    settings = "ENV PATH=/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    packing = "tar", "-C", root, "--exclude=./var/cache/apt", "--exclude=./usr/share/doc", "-c", "."
    with subprocess.Popen(packing, stdout=subprocess.PIPE) as tar:
        call("docker", "import", "--change", settings, "-", tag, stdin=tar.stdout)
    assert tar.returncode == 0


class Project:
    """The docker-compose.yml in `folder`, under a name and a port of its own."""

    def __init__(self, folder, **variables):
        self.folder, self.address = folder, free_address()
        name = f"wolfepack-test-{secrets.token_hex(3)}"
        port = self.address.rpartition(":")[2]
        self.name = name
        self.environment = os.environ | variables
        self.environment |= {"COMPOSE_PROJECT_NAME": name, "WOLFEPACK_PORT": port}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self.compose("logs", "--no-color", "--tail=40"))  # Shown if the test has failed.
        self.compose("down", "--volumes", "--timeout=1")

    def compose(self, *arguments):
        return call(*compose_command(), *arguments, cwd=self.folder, env=self.environment)

    def container(self, service):
        labels = f"project={self.name}", f"service={service}"
        filters = (f"--filter=label=com.docker.compose.{label}" for label in labels)
        return call("docker", "ps", "--all", "--quiet", *filters).strip()

    def inspect(self, service):
        return json.loads(call("docker", "inspect", self.container(service)))[0]

    def logs(self, service):
        command = "docker", "logs", self.container(service)
        return subprocess.run(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ).stdout.decode()

    def exit_status(self, service):
        def stopped():
            state = self.inspect(service)["State"]
            return state["Status"] == "exited" and state

        return until(stopped, 240)["ExitCode"]

    def result_of(self, agent):
        """What the agent wrote, once it has exited with status 0 and without a crash."""
        service = f"agent-{agent}"
        assert self.exit_status(service) == 0
        assert self.inspect(service)["RestartCount"] == 0
        with tempfile.TemporaryDirectory() as folder:
            call("docker", "cp", f"{self.container(service)}:/party/out/result.json", folder)
            return json.loads(Path(folder, "result.json").read_text())

    def status_when(self, condition):
        """The dashboard's status, once it meets the condition."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def matching():
            try:
                with direct.open(f"http://{self.address}/status.json", timeout=10) as response:
                    status = json.load(response)
            except OSError:
                return None
            return condition(status) and status

        return until(matching, 180)
