"""SSH connections to hosts, through pyinfra."""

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

from deploy.testbed.inventory import Host
from deploy.testbed.programs import tail
from protocols.errors import NetworkError, TrustnodeError

T = TypeVar("T")

_AT_ONCE = 32
_TIMEOUT = 600  # seconds for one command


class Fleet(AbstractContextManager["Fleet"]):
    """Each host is connected to at first use, until the `with` ends."""

    def __init__(self, hosts: Sequence[Host]) -> None:
        self.hosts = list(hosts)
        targets = Targets(([(host.name, _ssh_data(host)) for host in hosts], {}))
        config = Config(CONNECT_TIMEOUT=30, PARALLEL=_AT_ONCE)
        self._state = State(targets, config, check_for_changes=False)

    def __exit__(self, *_: object) -> None:
        disconnect_all(self._state)

    def run(self, host: Host, script: str, stdin: str = "", timeout: int = _TIMEOUT) -> str:
        """The output of a shell script, run as root."""
        target = self._state.inventory.get_host(host.name)
        try:
            target.connect(show_errors=False, raise_exceptions=True)
            ok, output = target.run_shell_command(
                f"set -e; {script}", _sudo=host.sudo, _stdin=stdin or None, _timeout=timeout
            )
        except (PyinfraError, SSHException, OSError, EOFError) as error:
            raise NetworkError(f"{host.name}: {str(error) or 'no answer in time'}") from None
        self._state.activate_host(target)
        if not ok:
            raise TrustnodeError(f"{host.name}: {tail(output.stderr or output.stdout)}")
        return output.stdout

    def attempt(
        self, work: Callable[[Host], T], hosts: Sequence[Host] | None = None
    ) -> dict[Host, T | TrustnodeError]:
        """Work on the hosts in parallel. One's failure does not stop the others."""

        def outcome(host: Host) -> T | TrustnodeError:
            try:
                return work(host)
            except TrustnodeError as error:
                return error

        hosts = self.hosts if hosts is None else hosts
        pool = Pool(_AT_ONCE)
        try:
            return dict(zip(hosts, pool.map(outcome, hosts), strict=True))
        finally:
            pool.kill()

    def each(self, work: Callable[[Host], T], hosts: Sequence[Host] | None = None) -> dict[Host, T]:
        """The same, and then it raises the failures."""
        outcomes = self.attempt(work, hosts)
        if failures := [str(it) for it in outcomes.values() if isinstance(it, TrustnodeError)]:
            more = f"; and {len(failures) - 3} more hosts" if len(failures) > 3 else ""
            raise TrustnodeError("; ".join(failures[:3]) + more)
        return {host: it for host, it in outcomes.items() if not isinstance(it, TrustnodeError)}

    def apply(self, operations: Callable[[Host], None]) -> None:
        """Run the pyinfra operations that the function names for each host. Once for a Fleet."""
        self.each(lambda host: self.run(host, "true"))
        try:
            for host in self.hosts:
                target = self._state.inventory.get_host(host.name)
                with ctx_state.use(self._state), ctx_host.use(target):
                    operations(host)
            run_ops(self._state)
        except PyinfraError as error:
            if not self._state.failed_hosts:
                raise TrustnodeError(str(error)) from None
        if failed := sorted(target.name for target in self._state.failed_hosts):
            raise TrustnodeError(f"a step failed on {', '.join(failed)}; its output is above")


def _ssh_data(host: Host) -> dict[str, object]:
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
