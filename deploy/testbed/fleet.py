"""Works on the hosts of an inventory over SSH, through pyinfra."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import TypeVar

from gevent.pool import Pool
from paramiko import SSHException
from pyinfra.api.config import Config
from pyinfra.api.connect import disconnect_all
from pyinfra.api.exceptions import PyinfraError
from pyinfra.api.inventory import Inventory as Targets
from pyinfra.api.operations import run_ops
from pyinfra.api.state import State
from pyinfra.context import ctx_host, ctx_state

from deploy.testbed.inventory import Inventory, Machine
from deploy.testbed.programs import tail
from protocols.errors import NetworkError, TrustnodeError

T = TypeVar("T")
Chosen = Sequence[Machine] | None  # None stands for all of the fleet's hosts

_AT_ONCE = 32
_TIMEOUT = 600  # seconds for one command


class Fleet(AbstractContextManager["Fleet"]):
    """A Fleet connects to each host at first use, and keeps the connection until `with` ends."""

    def __init__(self, inventory: Inventory, only: Sequence[str] | None = None) -> None:
        self.inventory = inventory
        self.hosts = inventory.only(only)
        targets = Targets(([(host.name, _ssh_data(host)) for host in inventory.hosts], {}))
        config = Config(CONNECT_TIMEOUT=30, PARALLEL=_AT_ONCE)
        self._state = State(targets, config, check_for_changes=False)

    def __exit__(self, *_: object) -> None:
        disconnect_all(self._state)

    def run(self, host: Machine, script: str, stdin: str = "") -> str:
        """Runs a script as root until its first failure, and returns its output."""
        target = self._state.inventory.get_host(host.name)
        try:
            target.connect(show_errors=False, raise_exceptions=True)
            ok, output = target.run_shell_command(
                f"set -e; {script}", _sudo=host.sudo, _stdin=stdin or None, _timeout=_TIMEOUT
            )
        except (PyinfraError, SSHException, OSError, EOFError) as error:
            raise NetworkError(f"{host.name}: {str(error) or 'no answer in time'}") from None
        self._state.activate_host(target)
        if not ok:
            raise TrustnodeError(f"{host.name}: {tail(output.stderr or output.stdout)}")
        return output.stdout

    def run_all(self, script: str, hosts: Chosen = None) -> dict[Machine, str]:
        return self.each(lambda host: self.run(host, script), hosts)

    def attempt(
        self, work: Callable[[Machine], T], hosts: Chosen = None
    ) -> tuple[dict[Machine, T], dict[Machine, str]]:
        """Works on the hosts in parallel. Returns the results, and the errors of the others."""
        results: dict[Machine, T] = {}
        errors: dict[Machine, str] = {}

        def record(host: Machine) -> None:
            try:
                results[host] = work(host)
            except TrustnodeError as error:
                errors[host] = str(error)

        pool = Pool(_AT_ONCE)
        try:
            pool.map(record, self.hosts if hosts is None else hosts)
        finally:
            pool.kill()
        return results, errors

    def each(self, work: Callable[[Machine], T], hosts: Chosen = None) -> dict[Machine, T]:
        """Works on the hosts in parallel, and raises their errors once all have finished."""
        results, errors = self.attempt(work, hosts)
        if errors:
            raise TrustnodeError(summary(errors))
        return results

    def apply(self, hosts: Sequence[Machine], *steps: Callable[[Machine], None]) -> None:
        """Runs the pyinfra operations that the steps name. pyinfra runs a state only once."""
        with Fleet(self.inventory, [host.name for host in hosts]) as fresh:
            fresh.run_all("true")
            state = fresh._state
            try:
                for host in hosts:
                    with ctx_state.use(state), ctx_host.use(state.inventory.get_host(host.name)):
                        for step in steps:
                            step(host)
                run_ops(state)
            except PyinfraError as error:
                if not state.failed_hosts:
                    raise TrustnodeError(str(error)) from None
        if failed := sorted(target.name for target in state.failed_hosts):
            raise TrustnodeError(f"a step failed on {', '.join(failed)}; its output is above")


def summary(errors: dict[Machine, str]) -> str:
    texts = sorted(set(errors.values()))
    return "; ".join(texts[:3]) + (f"; and {len(texts) - 3} more hosts" if texts[3:] else "")


def _ssh_data(host: Machine) -> dict[str, object]:
    """What is left out comes from ~/.ssh/config and the SSH agent."""
    given = {
        "ssh_hostname": host.ssh_host or host.name,
        "ssh_port": host.ssh_port,
        "ssh_user": host.ssh_user,
        "ssh_key": host.ssh_key,
        "ssh_known_hosts_file": host.known_hosts,
        "ssh_strict_host_key_checking": "yes",
        "_sudo": host.sudo,
    }
    return {key: value for key, value in given.items() if value}
