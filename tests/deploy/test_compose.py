"""The real Dockerfile and compose file, on a base image made here. The tests run in order."""

import json
from contextlib import ExitStack
from http.client import HTTPConnection

import pytest

from deploy.testbed.programs import execute
from protocols.errors import TrustnodeError
from tests.deploy.checkout import Project, building
from tests.manual.pages import Commands
from tests.trustnode.bittorrent.watch.hosts import Host
from tests.trustnode.daemon.processes import Daemon
from tests.waiting import wait_until

pytestmark = pytest.mark.system

PAGE = "docs/deploying.md"
PEERS = 11
START, LINK, RANK, SCALE, DOWN = Commands(PAGE, before="## Identities").lines


def patiently(condition):
    """Each look starts a process in a container, so it looks only once a second."""
    return wait_until(condition, every=1, despite=TrustnodeError)


def up(project, peers=PEERS):
    project.run(SCALE.replace("peer=20", f"peer={peers}"))
    return project.containers()


def ask(container, *words):
    return json.loads(execute("docker", "exec", container, "trustnode", *words, "--json"))


def inspect(container):
    return json.loads(execute("docker", "inspect", container))[0]


def identities(containers, peers=8):
    def joined(container):
        status = ask(container, "status")
        return status["peers"] >= peers and status["id"]

    return {name: patiently(lambda c=c: joined(c)) for name, c in containers.items()}


@pytest.fixture(scope="module")
def project(base_image, tmp_path_factory):
    """Its network is made here, so that `down` need not remove it.

    Docker 20.10 now and then counts endpoints on an empty network, and then cannot remove it
    until the engine restarts. `prune` passes over such a network, where `down` would fail.
    """
    project = Project(tmp_path_factory.mktemp("checkout"), base_image)
    project.variables |= {"PAGE_PORT": "0", "DEALINGS": "3", "TRUSTNODE_IDENTITY_WORK": "4"}
    label = f"com.docker.compose.project={project.name}"
    execute("docker", "network", "create", f"--label={label}", project.name)
    override = {"networks": {"default": {"external": True, "name": project.name}}}
    (project.folder / "docker-compose.override.yml").write_text(json.dumps(override))
    yield project
    project.run("docker compose down --volumes --rmi all")
    execute("docker", "network", "prune", "--force", f"--filter=label={label}")


@pytest.fixture(scope="module")
def first_containers(project):
    with building("deploy/Dockerfile"):
        project.run(START)
    return project.containers()


@pytest.fixture(scope="module")
def ids(project, first_containers):
    return identities(up(project))


def test_the_pages_first_commands(project, first_containers, ids):
    assert len(first_containers) == 9
    assert "#token=" in project.run(LINK)
    assert "oscillator-1" in project.run(RANK)


def test_each_replica_has_an_identity_of_its_own(ids):
    assert set(ids) == {"bootstrap-1", *(f"peer-{n + 1}" for n in range(PEERS))}
    assert len(set(ids.values())) == PEERS + 1


def test_both_services_run_one_image(project, ids):
    assert len({inspect(name)["Config"]["Image"] for name in project.containers().values()}) == 1


def test_the_workload_gives_something_to_see(project, ids):
    def rated():
        sellers = [f"honest-{n}" for n in range(1, 7)]
        ranked = ask(project.containers()["bootstrap-1"], "rank", *sellers, "--model=mean")
        return sum(trust["evidence"] for trust in ranked) >= 10

    patiently(rated)


def test_containers_are_healthy_and_unprivileged_and_publish_only_the_page(project, ids):
    published = []
    for name, container in project.containers().items():
        patiently(lambda c=container: inspect(c)["State"]["Health"]["Status"] == "healthy")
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
    containers = up(project)
    assert containers.keys() == ids.keys()
    assert identities({name: containers[name] for name in doomed}).items() <= ids.items()
    assert [read(name) for name in doomed] == [(0.75, 1)] * 4


def test_identities_and_ratings_survive_restart_and_down(project, ids):
    container = project.containers()["peer-1"]
    ask(container, "report", "the forge", "bad")
    execute("docker", "stop", container)
    assert inspect(container)["State"]["ExitCode"] == 0  # 137 if it had to be killed
    execute("docker", "start", container)
    assert identities({"peer-1": container}) == {"peer-1": ids["peer-1"]}
    project.run(SCALE)
    assert len(project.containers()) == 21
    project.run(DOWN)
    assert project.containers() == {}
    project.variables["DEALINGS"] = "0"  # the later tests need no market
    containers = up(project)
    assert identities(containers) == ids
    assert ask(containers["peer-7"], "trust", "the forge")["raters"] == 1


def test_the_pages_backup_leaves_the_container_and_comes_back(project, ids):
    container = project.containers()["bootstrap-1"]
    ask(container, "report", "the well", "good")
    assert ask(container, "backup", "a.zip")["id"] == ids["bootstrap-1"]
    page = Commands(PAGE, after="## Identities", before="## Peers on other hosts")
    backup, *restore = page.lines
    project.run(backup)
    assert (project.folder / "bootstrap.zip").stat().st_mode & 0o077 == 0
    project.run(SCALE)  # here, because these peers' data is about to go
    assert len(project.containers()) == 21
    project.run("docker compose down --volumes")
    assert identities(up(project, peers=1), peers=1)["bootstrap-1"] != ids["bootstrap-1"]
    project.run("\n".join(restore) + " --scale peer=1")
    containers = project.containers()
    assert identities(containers, peers=1)["bootstrap-1"] == ids["bootstrap-1"]
    assert ask(containers["bootstrap-1"], "report", "the well", "good")["sequence"] == 2


def test_a_peer_on_another_host_joins_over_the_lan(project, tmp_path):
    """This machine has no route to the made-up LAN, so Docker's own networks would not avoid it.

    They come from 172.16.0.0/12 and 192.168.0.0/16, so the LAN lies outside both.
    """
    page = Commands(PAGE, after="## Peers on other hosts", before="Across the Internet")
    export, down, start, join = (line.replace("192.168.1.", "10.168.1.") for line in page.lines)
    link = f"tn{project.name[-8:]}"
    export = export.replace("eth0", link)
    remove = start.replace("up --detach", "rm --stop --force")

    with ExitStack() as stack:
        host = Host(stack, tmp_path / "host")
        execute(*f"ip link add name {link} up type veth peer name eth0 netns {host.name}".split())
        host.ip("address add 10.168.1.2/24 dev eth0")
        host.ip("link set eth0 up")
        stack.callback(project.run, f"{export}\n{remove}")
        project.run(f"{export}\n{down}\n{start} --scale peer=3")
        host.start("node.log", "sh", "-c", f"exec {join} --identity-work 4")
        wait_until(
            lambda: host.trustnode("status", "--json")["peers"] == 4,
            every=1,
            despite=AssertionError,
        )
        assert host.trustnode("report", "the ferry", "good", "--json")["replicas"] >= 3
        containers = project.containers()
        assert ask(containers["peer-3"], "trust", "the ferry")["raters"] == 1
        assert inspect(containers["bootstrap-1"])["NetworkSettings"]["Ports"]["7469/tcp"]


def test_a_container_on_the_hosts_network_joins(project, base_image, tmp_path):
    """It runs on loopback, and with the project's name for the image and the volume."""
    build, start = Commands(PAGE, after="Across the Internet", before="## The testbed").lines
    name = project.name
    with ExitStack() as stack:
        flags = ["--network", "ours", "--identity-work", "14"]
        first = Daemon(tmp_path / "first", tmp_path / "log", flags)
        stack.callback(first.kill)
        build = build.replace("--tag trustnode", f"--tag {name}")
        project.run(f"{build} --build-arg BASE_IMAGE={base_image}")
        stack.callback(execute, "docker", "rmi", name)
        start = start.replace("trustnode:/data trustnode", f"{name}:/data {name}")
        start = start.replace("203.0.113.10:7468", first.status()["address"])
        assert "--bootstrap 127.0.0.1:" in start
        container = project.run(f"{start} --listen 127.0.0.1:0 --api 127.0.0.1:0").strip()
        stack.callback(execute, "docker", "volume", "rm", name)
        stack.callback(execute, "docker", "rm", "--force", container)
        patiently(lambda: first.status()["peers"] == 1)
