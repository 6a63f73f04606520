"""A BitTorrent DHT of the test's own, on servers of its internet."""

import pytest

from tests.waiting import wait_until

PORT = 6881
SIZE = 8  # each search then meets every node, and every dead one that they list


def start_dht(internet):
    """Returns its router as HOST:PORT. The nodes have libtorrent's usual limits."""
    lt = pytest.importorskip("libtorrent")
    servers = [internet.server(f"dht-{number}") for number in range(SIZE)]
    settings = {
        "listen_interfaces": f"0.0.0.0:{PORT}",
        "dht_bootstrap_nodes": "",
        "dht_ignore_dark_internet": False,
        "enable_lsd": False,
        "enable_upnp": False,
        "enable_natpmp": False,
    }
    sessions = [server.call(lt.session, settings) for server in servers]
    servers[0].stack.callback(sessions.clear)

    def knows_the_others(session):
        for server in servers:
            session.add_dht_node((server.address, PORT))
        state = session.save_state(lt.save_state_flags_t.save_dht_state)
        return len(state.get(b"dht state", {}).get(b"nodes", ())) >= SIZE - 1

    for session in sessions:
        wait_until(lambda session=session: knows_the_others(session), every=1)
    return f"{servers[0].address}:{PORT}"
