"""SyncNode as a program with threads meets it, on real loopback sockets."""

import asyncio
import inspect
import logging
import pydoc
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

import pytest

import trustnode
from tests.trustnode.node.programs import program
from trustnode import (
    InvalidInput,
    Model,
    NetworkError,
    Node,
    StoreError,
    SyncNode,
    TrustnodeError,
    Verdict,
)

INTERNAL = {
    *("parts", "peer", "monitor", "vouched", "id_of", "peers", "heard_friends", "model", "assess"),
    *("history", "import_ratings", "block_list", "unblock", "entries_of", "invitation"),
    *("evidence", "record_evidence"),
}
MEMBERS = [name for name in dir(Node) if not name.startswith("_") and name not in INTERNAL]
FRIEND = "ab" * 20


def local(directory, *others, **settings):
    seeds = [other.address for other in others]
    settings = {"listen": "127.0.0.1:0", "bootstrap": seeds, "identity_work": 0} | settings
    return SyncNode(directory, **settings)


@pytest.fixture
def node(tmp_path):
    with local(tmp_path / "node") as running:
        yield running


@pytest.fixture(autouse=True)
def nothing_is_left_behind():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


@dataclass(frozen=True, eq=False)
class Doing(Model):
    """A model that calls `work`."""

    work: object = field(default=None, repr=False)

    async def evaluate(self, view, subject):
        self.work()
        return Verdict(0.5)


@pytest.mark.parametrize("name", MEMBERS)
def test_it_has_each_member_of_node(name):
    original = getattr(Node, name)
    member = getattr(SyncNode, name)
    assert member.__doc__ == original.__doc__
    if isinstance(original, property):
        assert inspect.signature(member.fget) == inspect.signature(original.fget)
    else:
        assert inspect.signature(member) == inspect.signature(original)
        assert not inspect.iscoroutinefunction(member)


def test_it_has_the_keywords_of_node_and_help_shows_them():
    assert "SyncNode" in trustnode.__all__
    assert inspect.signature(SyncNode) == inspect.signature(Node)
    page = pydoc.plain(pydoc.render_doc(SyncNode))
    assert "solve_fctrust: bool = False" in page
    assert "Records how a dealing went" in page
    assert "async report" not in page


def test_every_member_works_and_the_host_is_left_alone(tmp_path):
    def host_state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return handlers, asyncio.get_event_loop_policy()

    before = host_state()
    with local(tmp_path / "a") as a, local(tmp_path / "b", a) as b:
        assert a.report("bad", 0.0).replicas == 2
        b.pin(a.id)
        assert b.pinned == {a.id}
        assert b.trust("bad", model="runtrust", mu=1.0).raters == 1
        assert [trust.subject for trust in b.rank(["bad", "new"])] == ["new", "bad"]
        assert b.choose(["bad", "new"]) == "new"
        b.unpin(a.id)
        b.deny("203.0.113.7", note="why")
        b.allow("bad")
        b.unlist("bad")
        assert [entry.note for entry in b.lists] == ["why"]
        assert b.blocked("ip:203.0.113.7").blocked
        assert [ruling.subject for ruling in b.blocklist()] == ["ip:203.0.113.7"]
        b.record_stay("home", 600)
        b.record_encounter("bob", "home", 300)
        assert b.trust("bob", model="sttm").value == pytest.approx(0.5)
        assert b.status()["peers"] == 1
        assert host_state() == before


def test_bad_arguments_raise_in_the_constructor(tmp_path):
    with pytest.raises(InvalidInput, match="HOST:PORT"):
        SyncNode(tmp_path, listen="7468")
    with pytest.raises(TypeError, match="lisen"):
        SyncNode(tmp_path, lisen="127.0.0.1:0")


def test_a_failed_start_raises_as_on_node_and_can_be_tried_again(tmp_path):
    with local(tmp_path / "a") as a:
        rival = local(tmp_path / "a")
        with pytest.raises(StoreError, match="in use by another node"), rival:
            pass
        with (
            pytest.raises(NetworkError, match="already in use"),
            local(tmp_path / "b", listen=a.address),
        ):
            pass
    with rival, local(tmp_path / "b"):
        assert rival.id == a.id


@pytest.mark.parametrize("kind", [KeyError, TimeoutError, SystemExit, KeyboardInterrupt])
def test_an_exception_arrives_as_it_is_and_the_node_goes_on(node, kind):
    error = kind("from the model")

    def fail():
        raise error

    with pytest.raises(kind) as caught:
        node.trust("bob", model=Doing(fail))
    assert caught.value is error
    assert node.report("bob", 1.0).sequence == 1


def test_bad_input_is_named(node):
    with pytest.raises(InvalidInput, match=r"not 1\.5"):
        node.report("bob", 1.5)
    with pytest.raises(InvalidInput, match="peer ID"):
        node.pin("bob")
    with pytest.raises(TypeError, match=r"SyncNode\.report.*score"):
        node.report("bob")
    for subjects in ("bob", b"bob", 5):
        with pytest.raises(InvalidInput, match="list of subjects"):
            node.rank(subjects)


def test_many_threads_call_at_once(node, tmp_path):
    def deal(number):
        node.deny(f"203.0.113.{number}")
        receipt = node.report("bob", 1.0)
        assert node.trust("bob").raters == 1
        return receipt.sequence

    with local(tmp_path / "other", node), ThreadPoolExecutor(16) as pool:
        assert sorted(pool.map(deal, range(100))) == list(range(1, 101))
    assert len(node.lists) == 100


def test_lazy_subjects_are_drawn_in_the_callers_thread(node):
    node.deny("eve")
    welcome = (name for name in ("bob", "eve") if not node.blocked(name).blocked)
    assert [trust.subject for trust in node.rank(welcome)] == ["bob"]
    with closing(sqlite3.connect(":memory:")) as database:  # which refuses any other thread
        database.row_factory = lambda cursor, row: row[0]
        assert node.choose(subjects=database.execute("SELECT 'bob'")) == "bob"


def test_closing_ends_the_calls_that_wait(tmp_path):
    waiting = threading.Semaphore(0)

    async def for_ever():
        waiting.release()
        await asyncio.Event().wait()

    with ThreadPoolExecutor(1) as pool, local(tmp_path) as node:
        call = pool.submit(node.node_thread.call, "trust", for_ever)
        waiting.acquire()
    assert type(call.exception()) is TrustnodeError
    assert "closed during trust" in str(call.exception())


def test_calls_that_race_with_closing_get_an_error_and_lose_no_receipt(tmp_path):
    node = local(tmp_path)
    receipts = []
    busy = threading.Semaphore(0)

    def keep_calling():
        with pytest.raises(TrustnodeError, match=r"closed during|not running"):
            while True:
                receipts.append(node.report("bob", 1.0))
                busy.release()
                node.blocklist()
                node.status()

    for _ in range(10):
        with ThreadPoolExecutor(6) as pool, node:
            calls = [pool.submit(keep_calling) for _ in range(6)]
            for _ in calls:
                busy.acquire()
        assert [call.exception() for call in calls] == [None] * 6
    with node:
        assert node.report("bob", 1.0).sequence > len(receipts)


def test_before_entering_after_closing_and_entering_again(tmp_path):
    node = local(tmp_path)
    for name in ("id", "address", "pinned", "lists"):
        with pytest.raises(TrustnodeError, match=r"`with SyncNode\(...\)`"):
            getattr(node, name)
    with node:
        node.pin(FRIEND)
        names = node.id, node.address
        with pytest.raises(TrustnodeError, match="already running"), node:
            pass
        assert node.report("bob", 1.0).sequence == 1
    assert (node.id, node.address, node.pinned) == (*names, {FRIEND})
    with pytest.raises(TrustnodeError, match=r"not running.*`with SyncNode"):
        node.report("bob", 1.0)
    with node:
        assert node.report("bob", 1.0).sequence == 2


def test_one_thread_enters_and_another_leaves(tmp_path):
    stack = ExitStack()
    with ThreadPoolExecutor(1) as pool:
        node = pool.submit(stack.enter_context, local(tmp_path)).result()
    assert node.report("bob", 1.0).sequence == 1
    stack.close()
    with local(tmp_path) as again:
        assert again.id == node.id


async def test_in_a_running_loop_it_takes_a_plain_with(tmp_path):
    node = local(tmp_path)
    with pytest.raises(TrustnodeError, match=r"`async with Node\("):
        async with node:
            pass
    loop = asyncio.get_running_loop()
    with node:
        assert node.report("bob", 1.0).sequence == 1
        assert asyncio.get_running_loop() is loop


def test_a_call_from_its_own_threads_is_an_error(node):
    for work in (node.status, node.__exit__, node.__enter__):
        with pytest.raises(TrustnodeError, match="its own threads"):
            node.trust("bob", model=Doing(work))
    with pytest.raises(TrustnodeError, match="its own threads"):  # where large queries run
        node.node_thread.call("trust", lambda: asyncio.to_thread(node.trust, "eve"))


def test_a_log_handler_may_read_the_id_and_make_no_call(node, monkeypatch):
    seen = []

    class Calling(logging.Handler):
        def emit(self, record):
            with pytest.raises(TrustnodeError, match="log handler"):
                node.status()
            seen.append(node.id)

    monkeypatch.setattr(logging.getLogger("trustnode"), "handlers", [Calling(logging.WARNING)])
    assert node.report("0.0.0.0/0", 0.0).warning
    assert seen == [node.id]


AFTERWARDS = """
    except KeyboardInterrupt:
        say([thread.name for thread in threading.enumerate()])
        with local() as node:
            say(node.report("bob", 1.0).sequence)
"""


def test_ctrl_c_while_a_key_is_minted(tmp_path):
    source = """
    from overlay.store import datadir
    from protocols.limits import MAX_IDENTITY_WORK

    def announce(public):
        datadir.work_of = lambda public: 0
        say("minting")
        return 0

    datadir.work_of = announce
    try:
        with local(identity_work=MAX_IDENTITY_WORK):
            say("started")
    """
    with program(tmp_path, source + AFTERWARDS) as running:
        running.interrupt_at("minting")
        assert running.ending() == ["['MainThread']", "1"]


@pytest.mark.parametrize("body", ["say('now'); idle()", "node.node_thread.call('trust', for_ever)"])
def test_ctrl_c_in_the_body_or_in_a_call(tmp_path, body):
    source = f"""
    async def for_ever():
        say("now")
        await asyncio.Event().wait()

    try:
        with local() as node:
            node.report("bob", 1.0)
            {body}
    """
    with program(tmp_path, source + AFTERWARDS) as running:
        running.interrupt_at("now")
        assert running.ending() == ["['MainThread']", "2"]


def test_a_ctrl_c_that_does_not_wake_the_caller_still_ends_its_call(tmp_path):
    """So it is with one that comes just before the caller waits. Here another thread takes it."""
    source = """
    async def for_ever():
        await asyncio.sleep(0.2)
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)
        await asyncio.Event().wait()

    try:
        with local() as node:
            node.node_thread.call("trust", for_ever)
    """
    with program(tmp_path, source + AFTERWARDS) as running:
        assert running.ending() == ["['MainThread']", "1"]


def test_a_second_ctrl_c_lets_the_closing_finish(tmp_path):
    source = """
    from trustnode import Node

    def count(number, frame):
        interrupts.release()
        raise KeyboardInterrupt

    async def close_after_both(*arguments):
        Node.__aexit__ = close
        say("closing")
        interrupts.acquire(), interrupts.acquire()
        await close(*arguments)

    interrupts = threading.Semaphore(0)
    signal.signal(signal.SIGINT, count)
    close = Node.__aexit__
    try:
        with local() as node:
            node.report("bob", 1.0)
            Node.__aexit__ = close_after_both
            say("now")
            idle()
    """
    with program(tmp_path, source + AFTERWARDS) as running:
        running.interrupt_at("now")
        running.interrupt_at("closing")
        assert running.ending() == ["['MainThread']", "2"]


NEVER_LEFT = {
    "entered by hand": """
    work(local("node", bootstrap=[other.address]).__enter__())
    sys.exit(3)
    """,
    "held by a daemon thread": """
    def hold():
        with local("node", bootstrap=[other.address]) as node:
            work(node)
            ready.set()
            time.sleep(600)

    ready = threading.Event()
    threading.Thread(target=hold, daemon=True).start()
    ready.wait()
    sys.exit(3)
    """,
    "used after the main thread has ended": """
    def outlive(node):
        threading.main_thread().join()
        work(node)

    node = local("node", bootstrap=[other.address]).__enter__()
    threading.Thread(target=outlive, args=[node]).start()
    sys.exit(3)
    """,
}


@pytest.mark.parametrize("how", NEVER_LEFT)
def test_a_program_that_never_leaves_exits_and_closes(tmp_path, how):
    source = """
    def work(node):
        say(node.report("bob", 1.0).replicas, node.trust("bob").raters)

    other = local("other").__enter__()
    """
    with program(tmp_path, source, NEVER_LEFT[how]) as running:
        assert running.ending(status=3) == ["2 1"]
    assert not list(tmp_path.glob("*/*-wal"))  # which SQLite removes as a store is closed


def test_a_forked_child_gets_an_error_and_leaves_the_parents_node_alone(tmp_path):
    source = """
    with local() as node:
        if not os.fork():
            signal.alarm(120)
            try:
                node.status()
            except TrustnodeError as error:
                say(str(error).partition(":")[0])
            with local("child") as own:
                say(own.report("bob", 1.0).sequence)
            sys.exit()
        say(os.wait()[1], node.report("bob", 1.0).sequence)
    """
    with program(tmp_path, source) as running:
        assert running.ending() == ["a SyncNode does not survive a fork", "1", "0 1"]


def test_it_runs_on_uvloop_if_there_is_one(tmp_path):
    source = """
    @dataclass(frozen=True)
    class Telling(Model):
        async def evaluate(self, view, subject):
            say(isinstance(asyncio.get_running_loop(), asyncio.BaseEventLoop))
            return Verdict(0.5)

    with local() as node:
        node.trust("bob", model=Telling())
    """
    with program(tmp_path, source) as running:
        assert running.ending() == ["False"]
    (tmp_path / "uvloop.py").write_text("raise ImportError")
    with program(tmp_path, source) as running:
        assert running.ending() == ["True"]


TYPED = """
from typing import Any, assert_type
from trustnode import Node, Receipt, SyncNode, Trust
from trustnode.bittorrent import Guard

def threaded(session: Any) -> None:
    SyncNode("a", listen=7468)  # type: ignore[arg-type]
    with SyncNode("a", listen="127.0.0.1:0") as node, Guard(node, session) as guard:
        assert_type(node.report("bob", 1.0), Receipt)
        assert_type(node.rank(["bob"], model="runtrust", mu=1.0), list[Trust])
        assert_type(node.status()["peers"], int)
        assert_type(node.id, str)
        assert_type(guard.vet(["::1"]), list[str])
        node.report("bob", "good")  # type: ignore[arg-type]

async def asynchronous(node: Node, session: Any) -> Guard:
    async with Guard(node, session) as guard:
        assert_type(await guard.vet(["::1"]), list[str])
    return guard
"""


@pytest.mark.slow
def test_a_type_checker_sees_the_signatures(tmp_path):
    (tmp_path / "host.py").write_text(TYPED)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "host.py"]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
