"""Lets a command ask the node of a directory, which is started for a moment if it does not run."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

from overlay.addresses import parse_address, show
from overlay.store.datadir import KEY_FILE, default_data_dir
from protocols.errors import InvalidInput
from protocols.plurals import counted
from trustnode.cli.client import CommandClient
from trustnode.cli.flags import Flags
from trustnode.cli.options import LOCATION, REACH, Encoding, Location
from trustnode.cli.output import note, say
from trustnode.daemon.settings import given_settings, load_settings, settings_file
from trustnode.node.starting import is_in_use, wait_for_start
from trustnode.toml_file import update_settings

T = TypeVar("T")


class Target:
    """A Target is the node that a command is about. `flags` are those in REACH."""

    def __init__(
        self, data_dir: Path | None, config: Path | None, encoding: str | None, **flags: Any
    ) -> None:
        self.location = Location(data_dir, config)
        self.settings = load_settings(config, {"data_dir": data_dir, **flags}, encoding)
        self._directory = self.settings["data_dir"]
        self.file = settings_file(config, self._directory)
        self.encoding = encoding
        self._flags = {name: value for name, value in flags.items() if value not in (None, [])}
        self._client = CommandClient(self._directory)
        self.is_running = False

    def ask(self, question: Callable[[CommandClient], T], founding: bool = False) -> T:
        """Only a `founding` command may make a new node, or have the router open a port."""
        with self.keeping_flags():
            if self.is_running:
                return question(self._client)
            self._check_directory(founding)
            from trustnode.daemon.client_settings import SettingsFile  # these are slow to import
            from trustnode.daemon.moment import for_a_moment

            settings = self.settings.copy()
            if not founding:
                settings["port_mapping"] = False
            file = SettingsFile(self.file, self.encoding)
            return for_a_moment(settings, file, lambda: question(self._client), note)

    @contextmanager
    def keeping_flags(self) -> Iterator[None]:
        """A running node must agree with the flags. For a stopped one, its settings keep them."""
        wait_for_start(self._directory, note)
        self.is_running = is_in_use(self._directory)
        if self.is_running:
            self._check_running()
        yield
        if self._flags and not self.is_running:
            update_settings(self.file, self._flags, self.encoding)
            note(f"Saved in {self.file}: {', '.join(self._flags)}.")

    def tell_who_has_heard(self, news: Mapping[str, int]) -> None:
        if news["heard"]:
            say(f"{counted(news['heard'], 'other member')} heard of it, and will tell any others.")
        elif news["others"] and self.is_running:
            say("No other member has heard of it yet. The node tells each one that it reaches.")
        elif news["others"]:
            say("No other member has heard of it yet. Start this node, so that it can tell them.")

    def _check_running(self) -> None:
        """Else it would call the router, or the public DHT, though it was told not to."""
        given = given_settings(self._flags)
        if not given.keys() & REACH.keys():
            return
        actual = self._client.own_place()
        routers = [show(parse_address(one, "a DHT router")) for one in given.get("dht_routers", ())]
        for flag, differs in (
            ("--no-port-mapping", actual["port_mapping"] and not given.get("port_mapping", True)),
            ("these --dht-routers", routers and routers != actual["dht_routers"]),
        ):
            if differs:
                raise InvalidInput(
                    f"the node on {self._directory} runs without {flag}; stop it, and repeat this"
                )

    def _check_directory(self, founding: bool) -> None:
        """Its path may be mistyped."""
        has_settings = self.settings.keys() - {"data_dir", *REACH}
        is_meant = has_settings or self._directory == default_data_dir()
        if not ((self._directory / KEY_FILE).exists() or (founding and is_meant)):
            raise InvalidInput(
                f"{self._directory} has no node; start one with `trustnode run`, "
                "or name its directory with --data-dir"
            )


Asked = Annotated[Target, Flags(Target, {**LOCATION, "encoding": Encoding})]
Reaching = Annotated[Target, Flags(Target, {**LOCATION, **REACH, "encoding": Encoding})]
