import os
import signal
import subprocess
import sys

LONG_WRITE = "from trustnode import cli; cli._prepare_output(); print('x' * 999_999)"


def test_a_long_answer_is_whole_though_the_command_was_stopped_and_went_on():
    unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}
    command = [sys.executable, "-c", LONG_WRITE]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=unbuffered) as process:
        first = process.stdout.read(1)  # it is now within its write, which the pipe cannot hold
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        process.send_signal(signal.SIGCONT)
        assert len(first + process.stdout.read()) == 1_000_000
