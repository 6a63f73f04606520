"""Port mapping against a fake router. The tests that take `router` also run against miniupnpd."""

import asyncio
import subprocess
import sys
from contextlib import AsyncExitStack, ExitStack
from ipaddress import IPv4Interface

import pytest
from aiohttp import web

from overlay.config import Config
from overlay.environment import Environment
from overlay.host import Host
from overlay.nat import port_mapping, upnp
from overlay.nat.port_mapping import NO_NETWORK, NO_ROUTER, PortMapping
from overlay.store.datadir import DirectoryLock
from overlay.store.store import Store
from protocols.identity import Identity
from tests.homes.internet import Internet
from tests.overlay.nat.fake_router import FakeRouter
from tests.waiting import until

PORT = 7468


class Miniupnpd:
    """Offers what a FakeRouter does, to a test that has entered the home's namespace."""

    def __init__(self, internet, settings):
        self._internet, self._settings = internet, settings
        self.home = internet.home("home")
        self.home.ip("address add 192.168.1.3/24 dev eth0")
        self.home.router.start_upnp(*settings)
        self.mappings = self.home.router.mappings

    @property
    def address(self):
        return self.home.router.address

    async def reboot(self):
        self.home.router.stop_upnp()
        self.home.router.start_upnp(*self._settings)

    def move(self):
        self._internet.move(self.home.router)

    def host(self, number):
        return host_in_a_namespace(number)


def host_in_a_namespace(number):
    class InNamespace(Host):
        may_discover = True

        def way_out(self, listening):
            return super().way_out(listening if number == 2 else f"192.168.1.{number}")

    return InNamespace()


@pytest.fixture
async def fake():
    await (made := FakeRouter()).start()
    yield made
    await made.stop()


@pytest.fixture(
    params=[
        pytest.param(
            (is_real, version), marks=[pytest.mark.system] * is_real, id=f"{name}{version}"
        )
        for is_real, name in enumerate(["fake", "miniupnpd"])
        for version in (1, 2)
    ]
)
def router(request, fake, places, tmp_path):
    is_real, fake.version = request.param
    if not is_real:
        return fake
    real = Miniupnpd(Internet(places, tmp_path), ["force_igd_desc_v1=yes"] * (fake.version == 1))
    places.enter_context(real.home.entered())
    return real


@pytest.fixture
def places():
    """Holds a test's namespaces. `start` depends on it, so that no node runs on outside them."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
async def start(places, tmp_path, monkeypatch):
    """Starts the port mapping of the node with this name, and waits for its first attempt."""
    monkeypatch.setattr(port_mapping, "SETTLING", 60)
    monkeypatch.setattr(port_mapping, "LEAVING", 60)
    stores = {}

    async def started(host, name="a", bound=("0.0.0.0", PORT), is_wanted=lambda: True, **settings):
        identity = Identity(name.encode() * 32)
        if name not in stores:
            (folder := tmp_path / name).mkdir()
            stack.callback(DirectoryLock(folder).release)
            stores[name] = Store(folder, network="main", me=identity.name, quota=0, now=0)
            stack.callback(stores[name].close)
        stack.callback(host.close)
        env = Environment(host, identity, Config(**settings))
        mapping = PortMapping(env, notes=stores[name].notes, bound=bound, is_wanted=is_wanted)
        stack.push_async_callback(mapping.close)
        await mapping.settled()
        return mapping

    async with AsyncExitStack() as stack:
        yield started


@pytest.fixture
def often(monkeypatch):
    for name in ("CHECK_EVERY", "FIRST_RETRY", "LAST_RETRY"):
        monkeypatch.setattr(port_mapping, name, 0.02)


@pytest.fixture
def brief_search(monkeypatch):
    monkeypatch.setattr(upnp, "SEARCH_SECONDS", 0.15)


async def kill(mapping):
    await mapping._tasks.close()
    mapping._held = None


def inside_ports(router):
    return {outside: port for outside, (_, port) in router.mappings().items()}


def entry(ip, label, lease=0):
    fields = {"InternalClient": ip, "InternalPort": PORT, "Enabled": 1}
    return fields | {"PortMappingDescription": label, "LeaseDuration": lease}


async def test_a_port_is_open_until_the_node_leaves(router, start):
    mapping = await start(router.host(2))
    assert (mapping.address, mapping.problem) == ((router.address, PORT), None)
    assert inside_ports(router) == {PORT: PORT}
    await mapping.close()
    assert not router.mappings()


async def test_two_nodes_of_a_home_keep_their_ports_whichever_starts_first(router, start):
    first, second = await start(router.host(2)), await start(router.host(3), "b")
    before = first.address, second.address
    assert inside_ports(router) == {PORT: PORT, second.address[1]: PORT} and len(set(before)) == 2
    await first.close()
    await second.close()
    second, first = await start(router.host(3), "b"), await start(router.host(2))
    assert (first.address, second.address) == before


async def test_a_killed_node_takes_back_its_outside_port_for_a_new_inside_one(router, start):
    await kill(await start(router.host(2)))
    mapping = await start(router.host(2), bound=("::", 7000))
    assert inside_ports(router) == {PORT: 7000}
    await mapping.close()
    assert not router.mappings()


async def test_a_node_does_not_take_the_port_of_another_on_its_machine(router, start):
    await (await start(router.host(2))).close()
    await start(router.host(2), "b")
    await start(router.host(2), bound=("0.0.0.0", 7000))
    assert inside_ports(router) == {PORT: PORT, 7000: 7000}


async def test_a_new_outside_address_and_a_reboot_are_noticed(router, start, often):
    mapping, told = await start(router.host(2)), []
    mapping.watchers.append(lambda: told.append(mapping.address))
    router.move()
    await until(lambda: told[-1:] == [(router.address, PORT)])
    await router.reboot()
    await until(lambda: inside_ports(router) == {PORT: PORT})
    await until(lambda: mapping.address == (router.address, PORT))


@pytest.mark.system
async def test_a_lease_is_renewed_and_ends_after_a_kill(
    places, start, often, monkeypatch, tmp_path
):
    monkeypatch.setattr(port_mapping, "LEASE", 2)
    router = Miniupnpd(Internet(places, tmp_path), [])
    places.enter_context(router.home.entered())
    mapping = await start(router.host(2))
    await until(lambda: router.home.router.log("miniupnpd.log").count("updating") > 2)
    await kill(mapping)
    await until(lambda: not router.mappings(), every=0.5)


@pytest.mark.system
@pytest.mark.parametrize("place", ["behind two routers", "without UPnP", "public"])
async def test_a_node_with_no_port_says_why(places, start, tmp_path, place):
    internet = Internet(places, tmp_path)
    if place == "behind two routers":
        provider = internet.router("provider", lan="100.64.0")
        machine = internet.home("home", upnp=True, behind=provider)
    else:
        machine = internet.server("server") if place == "public" else internet.home("home")
    places.enter_context(machine.entered())
    mapping = await start(host_in_a_namespace(2))
    problems = {"behind two routers": port_mapping.NO_PUBLIC_ADDRESS, "without UPnP": NO_ROUTER}
    assert (mapping.address, mapping.problem) == (None, problems.get(place))


async def test_a_node_asks_only_while_it_has_company(fake, start):
    company = []
    mapping = await start(fake.host(2), is_wanted=lambda: bool(company))
    await asyncio.sleep(0.05)
    assert not fake.heard
    company.append("guest")
    await mapping.settled()
    assert mapping.address
    company.clear()
    mapping.check()
    await until(lambda: not (fake.entries or mapping.address))


@pytest.mark.parametrize(
    "how",
    [
        {"bound": ("127.0.0.1", PORT)},
        {"bound": ("::1", PORT)},
        {"bound": ("fd00::2", PORT)},
        {"port_mapping": False},
        {"client": True},
        {"advertise": "192.0.2.1:7468"},
        {"own": IPv4Interface("11.1.1.2/24")},
        {"may_discover": False},
    ],
    ids=str,
)
async def test_some_nodes_never_ask(fake, start, how):
    host = fake.host(2)
    vars(host).update(
        {name: value for name, value in how.items() if hasattr(host, name) and name != "bound"}
    )
    mapping = await start(host, **{n: v for n, v in how.items() if n not in vars(host)})
    mapping.check()
    await asyncio.sleep(0.02)
    assert (fake.heard, mapping.address, mapping.problem) == ([], None, None)


async def test_a_machine_that_starts_offline_asks_once_it_has_a_network(fake, start, often):
    host = fake.host(2)
    host.own = None
    mapping = await start(host)
    assert mapping.problem == NO_NETWORK
    del host.own
    await until(lambda: mapping.address and not mapping.problem)


async def test_an_entry_is_written_anew_only_when_its_lease_runs_low(fake, start, often):
    await start(fake.host(2))
    await until(lambda: fake.heard.count("GetSpecificPortMappingEntry") > 3)
    assert fake.heard.count("AddPortMapping") == fake.heard.count("/root") == 1
    fake.entries[PORT]["LeaseDuration"] = 100
    await until(lambda: fake.entries[PORT]["LeaseDuration"] == "3600")


async def test_a_router_that_hides_the_time_left_is_asked_again(fake, start, often, monkeypatch):
    monkeypatch.setattr(port_mapping, "LEASE", 0)
    mapping = await start(fake.host(2))
    await until(lambda: fake.heard.count("AddPortMapping") > 1)
    fake.refuses = lambda action, given: action == "AddPortMapping" and 718
    fake.heard.clear()
    await until(lambda: fake.heard.count("GetExternalIPAddress") > 2)
    assert mapping.address == (fake.address, PORT)


async def test_an_old_router_with_permanent_entries_and_no_labels_is_left_clean(fake, start):
    fake.version, fake.connection = 1, "WANPPPConnection"
    fake.refuses = lambda action, given: given.get("LeaseDuration", "0") != "0" and 725
    mapping = await start(fake.host(2))
    assert mapping.address == (fake.address, PORT)
    fake.entries[PORT]["PortMappingDescription"] = ""
    await mapping.close()
    assert not fake.entries


async def test_the_users_own_entry_is_used_and_left_as_it_is(fake, start):
    fake.entries[PORT] = entry("127.0.0.2", "by hand")
    mapping = await start(fake.host(2))
    assert mapping.address == (fake.address, PORT)
    await mapping.close()
    assert fake.entries == {PORT: entry("127.0.0.2", "by hand")}


async def test_a_port_that_another_has_taken_meanwhile_is_not_removed(fake, start):
    mapping = await start(fake.host(2))
    fake.entries[PORT] = entry("127.0.0.2", "a game") | {"InternalPort": 9}
    await mapping.close()
    assert fake.entries


async def test_a_port_that_the_router_forbids_gives_way_to_another(fake, start):
    fake.refuses = lambda action, given: given.get("ExternalPort") == str(PORT) and 606
    mapping = await start(fake.host(2))
    assert inside_ports(fake) == {mapping.address[1]: PORT} and mapping.address[1] != PORT


async def test_a_refusal_is_reported(fake, start, often, brief_search):
    fake.refuses = lambda action, given: action == "AddPortMapping" and 606
    mapping = await start(fake.host(2))
    await until(lambda: mapping.problem == "the router refuses to open a port (UPnP error 606)")
    assert not (mapping.address or mapping.is_double_nat)


@pytest.mark.parametrize("outside", ["100.64.0.7", "192.168.0.2", "0.0.0.0", "224.0.0.1", "", "x"])
async def test_a_router_with_no_public_address_gives_none(
    fake, start, often, brief_search, outside
):
    fake.address = outside
    mapping = await start(fake.host(2))
    await until(lambda: mapping.is_double_nat)
    assert not (mapping.address or fake.entries)


async def silence(request):
    await asyncio.Event().wait()


async def test_a_router_that_falls_silent_does_not_keep_the_node(fake, start, monkeypatch):
    mapping = await start(fake.host(2))
    fake.pages["/control"] = silence
    monkeypatch.setattr(upnp, "ANSWER_SECONDS", 3600)
    monkeypatch.setattr(port_mapping, "LEAVING", 0.05)
    mapping.check()
    await asyncio.wait_for(mapping.close(), 60)


async def test_broken_answers_to_a_search_do_not_hide_the_router(fake, start, caplog):
    head = b"HTTP/1.1 200 OK\r\n"
    broken = [b"\xff", head + b"\xff\x00\r\n", head + b"A: " + b"a" * 9000, head + b"A: b\r\n"]
    fake.search_answers = lambda usual: [
        *broken,
        usual.replace(b"//", b"//["),
        usual.replace(b"/root", b"/none"),
        usual,
    ]
    assert (await start(fake.host(2))).address
    assert not [record for record in caplog.records if record.levelname != "INFO"]


def page(text="", **more):
    async def serve(request):
        return web.Response(text=text, **more)

    return serve


async def endless(request):
    await (response := web.StreamResponse()).prepare(request)
    while True:
        await response.write(b" " * 65536)


@pytest.mark.parametrize("path", ["/root", "/service", "/control"])
@pytest.mark.parametrize(
    "serve",
    [page("<a"), page('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), endless],
    ids=["cut", "entities", "endless"],
)
async def test_a_broken_document_is_a_problem_that_passes(
    fake, start, often, brief_search, monkeypatch, caplog, path, serve
):
    monkeypatch.setattr(upnp, "ANSWER_SECONDS", 3600)
    fake.pages[path] = serve
    mapping = await start(fake.host(2))
    await until(lambda: path in fake.heard)
    assert mapping.problem and not mapping.address
    fake.pages.clear()
    await until(lambda: mapping.address)
    assert "background work failed" not in caplog.text


@pytest.mark.parametrize("way", ["location", "redirect", "control", "proxy", "subnet"])
async def test_only_the_local_sender_of_an_answer_is_called(
    fake, start, often, brief_search, monkeypatch, way
):
    calls, host = [], fake.host(2)

    def on_call(reader, writer):
        calls.append(way)
        writer.close()

    async with await asyncio.start_server(on_call, "127.0.0.9", 0) as bystander:
        url = f"http://127.0.0.9:{bystander.sockets[0].getsockname()[1]}"
        if way == "location":
            fake.search_answers = lambda usual: [usual.replace(fake.url.encode(), url.encode())]
        elif way == "redirect":
            fake.pages["/root"] = page(status=302, headers={"Location": url})
        elif way == "control":
            fake.pages["/root"] = page(fake.description(control=url))
        elif way == "proxy":
            monkeypatch.setenv("http_proxy", url)
            monkeypatch.setenv("no_proxy", "")
        else:
            host.own = IPv4Interface("127.0.1.2/24")
        mapping = await start(host)
        await until(lambda: mapping.address or fake.heard.count("search") > 6)
    assert not calls and bool(mapping.address) == (way == "proxy")


def test_the_library_is_loaded_only_when_a_router_is_asked():
    script = "import sys, overlay.nat.port_mapping; sys.exit('async_upnp_client' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
