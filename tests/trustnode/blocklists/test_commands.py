import asyncio
import json
import sys
from subprocess import PIPE

from tests.trustnode.api.served import served


async def test_they_work_before_the_node_has_ever_run_and_while_it_runs(
    make_node, listing, tmp_path
):
    async def command(*arguments):
        line = sys.executable, "-m", "trustnode", *arguments, "--data-dir", "node"
        run = await asyncio.create_subprocess_exec(*line, cwd=tmp_path, stdout=PIPE, stderr=PIPE)
        out, err = await run.communicate()
        return run.returncode, out.decode(), err.decode()

    listing("203.0.113.0/24", "203.0.113.7", "what?")
    status, out, err = await command("subscribe", "list.txt", "--json")
    assert (status, json.loads(out)["entries"], json.loads(out)["skipped"]) == (0, 2, 1)
    assert "No node is running" in err
    async with make_node() as node, served(node):
        listing("<html>")
        status, _, err = await command("subscribe", "list.txt")
        assert (status, "web page" in err, "stands, with 2 entries" in err) == (1, True, True)
        assert (await node.blocked("203.0.113.1")).blocked
        assert "Unsubscribed" in (await command("unsubscribe", "list.txt"))[1]
        assert await node.subscriptions() == []
