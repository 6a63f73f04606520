"""Communities of real nodes in virtual time."""

from asyncio import sleep

from overlay.addresses import show


async def founder(net, **settings):
    return await net.add(bootstrap=[], network_key="sesame", **settings)


async def guest(net, invitation, **settings):
    return await net.add(bootstrap=[], invitation=invitation, **settings)


async def guest_of(net, inviter, **settings):
    return await guest(net, await inviter.invite(), **settings)


async def back(net, node, **settings):
    """Starts a stopped node at its old address, with no settings for its network."""
    return await net.add(node.data_dir, bootstrap=[], listen=show(node.peer.me.address), **settings)


def ids(*nodes):
    return {node.id for node in nodes}


def members(node):
    return set(node.peer.membership.community.members)


def linked(node):
    return {link.name for link in node.peer.links.by_address.values() if link.admitted}


async def until(condition, seconds=60):
    for _ in range(seconds * 4):
        if condition():
            return
        await sleep(0.25)
    assert condition()
