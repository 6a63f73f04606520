"""The routes that invite, join and expel, and RemoteNode's methods for them."""

from asyncio import to_thread
from functools import partial

from protocols.wire.invitation import decode
from tests.trustnode.api.served import served
from tests.waiting import until
from trustnode import Node

LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}
PLACE = "GET", "/v1/overview/community"


async def test_a_community_is_made_and_broken_up_over_http(tmp_path):
    async with (
        Node(tmp_path / "ann", network_key="sesame", **LOCAL) as ann,
        Node(tmp_path / "ben", invitation=await ann.invite(), **LOCAL) as ben,
        Node(tmp_path / "cy", **LOCAL) as cy,
        served(ann) as at_ann,
        served(ben) as at_ben,
        served(cy) as at_cy,
    ):
        assert (await at_cy.ok(*PLACE))["lone"]
        invited = await at_ben.ok("POST", "/v1/invite", {"uses": 3, "expires": 60})
        joined = await at_cy.ok("POST", "/v1/join", {"invitation": invited["invite"]})
        assert joined == {"admitted": True}
        await until(lambda: all(cy.id in n.peer.membership.community.members for n in (ann, ben)))
        members = await at_ann.ok("GET", "/v1/members")
        assert [one["invited_by"] for one in members] == [None, ann.id, ben.id]

        owner, inviter, last = [await api.ok(*PLACE) for api in (at_ann, at_ben, at_cy)]
        assert owner["expellable"] == {ben.id: [ben.id, cy.id], cy.id: [cy.id]}
        assert (inviter["expellable"], last["expellable"]) == ({cy.id: [cy.id]}, {})
        assert inviter["invitations"] == [
            {"left": 2, "expires": invited["expires"], "anywhere": False}
        ]
        assert not (owner["invitations"] or last["lone"])

        assert (await at_cy.send("POST", "/v1/expel", json={"member": ben.id})).status == 400
        cancel = partial(at_ben.ok, "POST", "/v1/invite/cancel", {})
        assert (await cancel())["cancelled"] == 1

        async def all_have_heard():
            return await cancel() == {"cancelled": 0, "others": 2, "heard": 2}

        await until(all_have_heard)
        expelled = await at_ann.ok("POST", "/v1/expel", {"member": ben.id[:8]})
        assert expelled == {"expelled": [ben.id, cy.id], "others": 0, "heard": 0}

        remote = at_ann.client
        again = await to_thread(remote.invite, 2, addresses=[ann.address])
        assert decode(again).addresses == [ann.address]
        await to_thread(at_cy.client.join, again)
        assert [one["id"] for one in await to_thread(remote.members)] == [ann.id, cy.id]
        assert await to_thread(remote.cancel_invitations, again) == 1
        assert await to_thread(remote.expel, cy.id) == [cy.id]
