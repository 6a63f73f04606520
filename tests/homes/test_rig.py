"""The routers must be as strict as real ones, or the tests behind them prove nothing."""

import socket
from contextlib import suppress

import pytest

pytestmark = pytest.mark.system

PORT = 7468


def udp(machine, port=PORT):
    made = machine.stack.enter_context(machine.call(socket.socket, type=socket.SOCK_DGRAM))
    made.bind(("0.0.0.0", port))
    return made


def source(sender, receiver, address, patience=60):
    """Returns where a datagram seems to come from, or None if it does not arrive."""
    sender.sendto(b"hello", address)
    receiver.settimeout(patience)
    with suppress(TimeoutError):
        return receiver.recvfrom(99)[1]
    return None


def test_a_router_lets_in_only_answers_and_forgets_them_when_it_moves(internet):
    home, server = internet.home("home"), internet.server("server")
    inside, outside, stranger = udp(home), udp(server), udp(server, PORT + 1)
    for _ in range(2):
        public = home.router.address, PORT
        assert not source(outside, inside, public, patience=0.3)
        assert source(inside, outside, (server.address, PORT)) == public
        assert source(outside, inside, public)
        assert not source(stranger, inside, public, patience=0.3)
        internet.move(home.router)
        assert home.router.address != public[0]


def test_a_router_can_pick_a_port_for_each_destination(internet):
    home, server = internet.home("home", random_ports=True), internet.server("server")
    inside = udp(home)
    seen = {source(inside, udp(server, port), (server.address, port)) for port in range(7001, 7005)}
    assert len(seen) > 2


def test_a_command_runs_in_a_home_with_its_defaults(internet):
    home = internet.home("home", upnp=True)
    home.launch("run")
    assert home.trustnode("status", "--json")["id"] == home.status()["id"]
    home.quit()
    assert not home.router.mappings()
