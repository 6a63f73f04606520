"""Keeps a session in BitTorrent's DHT working, and our outside address up to date."""

import asyncio
from contextlib import suppress
from functools import partial
from math import inf

from overlay.addresses import LOOPBACK, Address, place_of, show
from overlay.environment import Environment
from overlay.host import NO_DISCOVERY
from overlay.nat.bittorrent_dht import LibtorrentDht, default_routers, require_libtorrent
from overlay.nat.noticeboard import Noticeboard
from overlay.nat.outside_address import OutsideAddress
from overlay.transport.links import Links
from protocols.errors import InvalidInput, NetworkError

_LOOK_EVERY = 20.0  # which also keeps our outside port, since a NAT may forget it after 30 s
_LOOK_AGAIN = 1.0  # while the session finds its first nodes
_SILENCE = 30.0  # after which the session is made anew, and its routers are looked up again
_FAILURES = 6
_REFUSED = "BitTorrent's DHT answers, and takes none of this node's notes"


class DhtAccess:
    """A DhtAccess opens the session when it is made, and ends it with the peer's tasks."""

    def __init__(self, env: Environment, links: Links) -> None:
        self.is_barred = False  # by a problem that no wait will mend
        self._trouble: str | None = None
        self.outside = OutsideAddress(env.host, links)
        self.advertised: Address | None = None
        self.is_needed = True  # while it is not, our address is left unchecked
        self._env, self._host = env, env.host
        self._ip = links.bound[0]
        if self._ip == "::":
            self._ip = "0.0.0.0"  # members must meet in one DHT, and IPv6 has another
        self._now = asyncio.get_running_loop().time
        self._board: Noticeboard | None = None
        self._looked = -inf  # when DHT nodes last answered
        self._task = env.tasks.spawn(self._run())

    @property
    def problem(self) -> str | None:
        if not (self.is_needed or self.is_barred):
            return None
        is_refused = self._board and self._board.failures >= _FAILURES
        return self._trouble or (_REFUSED if is_refused else None)

    @property
    def board(self) -> Noticeboard | None:
        """Gives the noticeboard while the DHT answers, and our outside address is fresh."""
        return self._board if self._now() - self._looked < _LOOK_EVERY + _SILENCE else None

    def close(self) -> None:
        self._task.cancel()

    async def _run(self) -> None:
        while True:
            began = self._now()
            try:
                await self._use_session()
            except (InvalidInput, NetworkError) as error:
                self._trouble, self.is_barred = str(error), isinstance(error, InvalidInput)
            finally:
                self._board, self._looked = None, -inf
            await asyncio.sleep(began + _SILENCE - self._now())

    async def _use_session(self) -> None:
        routers = await self._routers()
        if advertise := self._env.config.advertise:
            self.advertised = (await self._host.resolve(advertise))[0]
        make = partial(self._host.bittorrent_dht or LibtorrentDht, self._ip, routers)
        self._board = Noticeboard(self._host, await self._host.offload(make), self._now)
        heard = self._now()
        while self._now() - heard < _SILENCE:
            if not self.is_needed or self._now() - self._looked < _LOOK_EVERY:
                heard = self._now()
            else:
                nodes = await self._host.offload(self._board.dht.nodes)
                if await self.outside.look(nodes + routers):
                    self._trouble, self.is_barred, heard = None, False, self._now()
                    # One witness cannot tell the kind of NAT, so others are asked soon.
                    is_first = self._looked == -inf and not nodes
                    self._looked = heard - _LOOK_EVERY if is_first else heard
            await asyncio.sleep(_LOOK_AGAIN)
        raise NetworkError(
            f"BitTorrent's DHT does not answer, by way of {', '.join(map(show, routers))}: "
            "a firewall may block UDP, or `dht_routers` can name other routers"
        )

    async def _routers(self) -> list[Address]:
        """Resolves their names here, since libtorrent would not close while it does."""
        host, named = self._host, list(self._env.config.dht_routers)
        if not host.bittorrent_dht:
            require_libtorrent()
        is_local = named and all(map(_is_loopback, named))
        if not (host.bittorrent_dht or host.may_discover or is_local):
            raise InvalidInput(f"{NO_DISCOVERY} is set, so BitTorrent's DHT is not contacted")
        if not named and _is_loopback((self._ip, 0)):
            raise InvalidInput("a node that listens on loopback cannot reach BitTorrent's DHT")
        named = named or await host.offload(default_routers)
        found: list[Address] = []
        for router in named:
            with suppress(NetworkError):
                found += await host.resolve(router)
        found = [one for one in found if (":" in one[0]) == (":" in self._ip)]
        if not found:
            raise NetworkError(
                f"no router of BitTorrent's DHT has an address that this node can use: "
                f"{', '.join(map(show, named))}; `dht_routers` can name others"
            )
        return found


def _is_loopback(address: Address) -> bool:
    """A name is not, whatever it stands for."""
    with suppress(ValueError):
        return place_of(address[0]).scope == LOOPBACK
    return False
