"""`trustnode run`."""

import signal
from typing import Annotated

from trustnode.api.starting import starting
from trustnode.cli.flags import Commands
from trustnode.cli.options import setting, settings_flags
from trustnode.daemon.settings import Settings

commands = Commands()

_FLAGS = settings_flags({name: setting(name) for name in Settings.__annotations__})


@commands.command()
def run(settings: Annotated[Settings, _FLAGS]) -> None:
    """Run a node until SIGTERM or Ctrl-C.

    Each setting also comes from a TRUSTNODE_* variable or the TOML file. Port 0 picks a free port.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # until the daemon can answer it
    with starting(settings["data_dir"]) as started:
        from trustnode.daemon.run import run_daemon  # slow to import

        run_daemon(settings, started)
