import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from trustnode import Node


class Publisher:
    """A web server with one list. `answer` takes its place."""

    def __init__(self):
        self.text = "203.0.113.0/24\n198.51.100.7\n"
        self.answer = None
        self.requests = []

    async def handle(self, request):
        self.requests.append(request)
        if self.answer:
            return await self.answer(request)
        headers = {"ETag": f'"{hash(self.text)}"', "Last-Modified": "Thu, 01 May 2025 00:00:00 GMT"}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304)
        return web.Response(text=self.text, headers=headers)

    def answers(self, **response):
        async def answer(request):
            return web.Response(**response)

        self.answer = answer


@pytest.fixture
async def publisher():
    publisher = Publisher()
    async with RawTestServer(publisher.handle) as server:
        publisher.url = str(server.make_url("/list.txt"))
        yield publisher


@pytest.fixture
def make_node(tmp_path):
    def make(name="node", **settings):
        return Node(tmp_path / name, listen="127.0.0.1:0", identity_work=0, **settings)

    return make


@pytest.fixture
async def node(make_node):
    async with make_node() as running:
        yield running


@pytest.fixture
def listing(tmp_path):
    def write(*lines, name="list.txt"):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines))
        return tmp_path / name

    return write
