"""The real Dockerfile and compose file, on a base image made here."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from http.client import HTTPConnection

import pytest

from deploy.testbed import ROOT
from deploy.testbed.programs import execute
from protocols.errors import TrustnodeError

pytestmark = pytest.mark.system

PEERS = 11


def eventually(check, seconds=180):
    deadline = time.monotonic() + seconds
    while True:
        try:
            return check()
        except (AssertionError, TrustnodeError):
            if time.monotonic() > deadline:
                raise
            time.sleep(1)


class Project:
    def __init__(self, program, base_image):
        self.name = f"trustnodetest{secrets.token_hex(4)}"
        self.command = [*program, "--project-name", self.name, "--file", "docker-compose.yml"]
        self.variables = {"BASE_IMAGE": base_image, "PAGE_PORT": "0", "DEALINGS": "3"}
        self.variables["COMPOSE_PROJECT_NAME"] = self.name

    def compose(self, *words, stdin=subprocess.DEVNULL, stdout=None, **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("TRUSTNODE_")}
        environment = inherited | {"COMPOSE_HTTP_TIMEOUT": "300"} | self.variables | variables
        subprocess.run(
            [*self.command, *words],
            cwd=ROOT,
            env=environment,
            stdin=stdin,
            stdout=stdout,
            check=True,
        )

    def up(self, *options, peers=PEERS):
        self.compose("up", "--detach", "--scale", f"peer={peers}", *options)
        return self.containers()

    def containers(self):
        """By a name such as peer-3."""
        ours = f"--filter=label=com.docker.compose.project={self.name}"
        names = execute("docker", "ps", ours, "--format={{.Names}}").split()
        return {name[len(self.name) + 1 :].replace("_", "-"): name for name in names}


def ask(container, *words):
    return json.loads(execute("docker", "exec", container, "trustnode", *words, "--json"))


def inspect(container):
    return json.loads(execute("docker", "inspect", container))[0]


def identities(containers):
    def joined(container):
        status = ask(container, "status")
        assert status["peers"] >= min(8, len(containers) - 1), status
        return status["id"]

    return {name: eventually(lambda c=c: joined(c)) for name, c in containers.items()}


@pytest.fixture(scope="module")
def project(base_image):
    if subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0:
        project = Project(["docker", "compose"], base_image)
    elif shutil.which("docker-compose"):
        project = Project(["docker-compose"], base_image)
    else:
        pytest.skip("neither `docker compose` nor docker-compose is installed")
    try:
        yield project
    finally:
        project.compose("down", "--volumes", "--rmi", "all")


@pytest.fixture(scope="module")
def ids(project):
    return identities(project.up())


def test_each_replica_has_an_identity_of_its_own(ids):
    assert set(ids) == {"bootstrap-1", *(f"peer-{n + 1}" for n in range(PEERS))}
    assert len(set(ids.values())) == PEERS + 1


def test_both_services_run_one_image(project, ids):
    assert len({inspect(name)["Config"]["Image"] for name in project.containers().values()}) == 1


def test_the_workload_gives_something_to_see(project, ids):
    def rated():
        sellers = [f"honest-{n}" for n in range(1, 7)]
        ranked = ask(project.containers()["bootstrap-1"], "rank", *sellers, "--model=mean")
        assert sum(trust["evidence"] for trust in ranked) >= 10

    eventually(rated)


def test_containers_are_healthy_and_unprivileged_and_publish_only_the_page(project, ids):
    def healthy(container):
        assert inspect(container)["State"]["Health"]["Status"] == "healthy"

    published = []
    for name, container in project.containers().items():
        eventually(lambda container=container: healthy(container))
        for port, bindings in inspect(container)["NetworkSettings"]["Ports"].items():
            published += [(name, port, it["HostIp"], it["HostPort"]) for it in bindings or ()]
    assert execute("docker", "exec", container, "id", "-u") == "7468"
    assert [it[:3] for it in published] == [("bootstrap-1", "7469/tcp", "127.0.0.1")]
    for path, status in (("/", 200), ("/v1/status", 401)):
        page = HTTPConnection("127.0.0.1", int(published[0][3]), timeout=30)
        page.request("GET", path)
        assert page.getresponse().status == status
        page.close()


def test_a_rating_outlives_a_third_of_the_containers(project, ids):
    containers = project.containers()
    doomed = {name: containers[name] for name in ("bootstrap-1", "peer-9", "peer-10", "peer-11")}
    assert ask(containers["peer-10"], "report", "the mill", "0.75")["replicas"] >= 5

    def read(name):
        trust = ask(containers[name], "trust", "the mill", "--model=mean")
        return trust["value"], trust["raters"]

    assert read("peer-3") == (0.75, 1)
    execute("docker", "kill", *doomed.values())
    assert read("peer-4") == (0.75, 1)
    execute("docker", "rm", *doomed.values())
    containers = project.up()
    assert identities(containers) == ids
    assert [read(name) for name in doomed] == [(0.75, 1)] * 4


def test_identities_and_ratings_survive_restart_and_down(project, ids):
    container = project.containers()["peer-1"]
    ask(container, "report", "the forge", "bad")
    execute("docker", "stop", container)
    assert inspect(container)["State"]["ExitCode"] == 0  # 137 if it had to be killed
    execute("docker", "start", container)
    assert identities({"peer-1": container}) == {"peer-1": ids["peer-1"]}
    project.compose("down")
    containers = project.up()
    assert identities(containers) == ids
    assert ask(containers["peer-7"], "trust", "the forge")["raters"] == 1


def test_a_backup_leaves_the_container_and_comes_back(project, ids, tmp_path):
    container = project.containers()["bootstrap-1"]
    ask(container, "report", "the well", "good")
    assert ask(container, "backup", "a.zip")["id"] == ids["bootstrap-1"]
    with (tmp_path / "bootstrap.zip").open("wb") as file:
        project.compose("exec", "-T", "bootstrap", "trustnode", "backup", "-", stdout=file)
    project.compose("down", "--volumes")
    once = "run", "--rm", "-T", "bootstrap"
    directory = f"/data/{project.name}-bootstrap-1"
    project.compose(*once, "mkdir", directory)
    project.compose(*once, "mv", directory, "/data/replaced")
    with (tmp_path / "bootstrap.zip").open("rb") as file:
        project.compose(*once, "trustnode", "restore", "-", "--data-dir", directory, stdin=file)
    containers = project.up(peers=1)
    assert identities(containers)["bootstrap-1"] == ids["bootstrap-1"]
    assert ask(containers["bootstrap-1"], "report", "the well", "good")["sequence"] == 2


def test_a_peer_on_another_host_joins_over_the_lan(project, tmp_path):
    if not shutil.which("ip"):
        pytest.skip("iproute2 is not installed")
    host, link = project.name, f"tn{project.name[-8:]}"
    lan = {
        "LAN_INTERFACE": link,
        "LAN_SUBNET": "10.79.0.0/24",
        "LAN_RANGE": "10.79.0.224/27",
        "LAN_BOOTSTRAP": "10.79.0.200",
    }
    override = "--file", "deploy/compose.lan.yml"
    trustnode = "ip", "netns", "exec", host, sys.executable, "-m", "trustnode"

    def outside(*words):
        return json.loads(execute(*trustnode, *words, "--data-dir", tmp_path, "--json"))

    def joined():
        assert outside("status")["peers"] == 4

    project.compose("down", "--volumes")
    execute("ip", "netns", "add", host)
    node = None
    try:
        execute(*f"ip link add name {link} up type veth peer name eth0 netns {host}".split())
        setup = "address add 10.79.0.2/24 dev eth0\nlink set eth0 up\nlink set lo up\n"
        execute("ip", "-netns", host, "-batch", "-", stdin=setup)
        project.compose(*override, "up", "--detach", "--scale", "peer=3", **lan)
        joining = "--network=compose", "--bootstrap=10.79.0.200:7468", f"--data-dir={tmp_path}"
        node = subprocess.Popen([*trustnode, "run", *joining])
        eventually(joined)
        assert outside("report", "the ferry", "good")["replicas"] >= 3
        containers = project.containers()
        assert ask(containers["peer-3"], "trust", "the ferry")["raters"] == 1
        assert inspect(containers["bootstrap-1"])["NetworkSettings"]["Ports"]["7469/tcp"]
    finally:
        if node:
            node.terminate()
            node.wait()
        try:
            project.compose(*override, "down", **lan)
        finally:
            execute("ip", "netns", "delete", host)
