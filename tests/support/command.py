"""The command line, as a process or in this one."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import tempfile
import time

import psutil

from sparse_bsde.pipeline.cli import main

COMMAND = (sys.executable, "-P", "-m", "sparse_bsde.pipeline.cli")
PATIENCE_S = 300  # for a loaded machine with nothing compiled yet


def sparse_bsde(*args, cwd=None, env=None, timeout=PATIENCE_S, command=COMMAND):
    environment = {**os.environ, **(env or {})}
    return subprocess.run(
        [*command, *map(str, args)], cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout
    )


def in_process(*args):
    """Quicker, for what starts no Ray."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
    return subprocess.CompletedProcess(args, code, out.getvalue(), err.getvalue())


class Background:
    """A command in a process group of its own, as a shell would start it."""

    def __init__(self, *args, cwd=None, env=None, command=COMMAND):
        self._log = tempfile.NamedTemporaryFile("a+")  # noqa: SIM115
        self.process = psutil.Popen(
            [*command, *map(str, args)],
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    @property
    def output(self):
        with open(self._log.name) as file:
            return file.read()

    def until(self, condition):
        """Wait for something that must happen while the command runs."""
        wait_for(lambda: condition() or self.process.poll() is not None)
        assert condition(), self.output

    def wait(self, timeout=PATIENCE_S):
        wait_for(lambda: self.process.poll() is not None, timeout)
        return self.process.returncode

    def family(self):
        return [self.process, *self.process.children(recursive=True)] if self.process.poll() is None else []

    def kill_all(self):
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill_all()
        self._log.close()


def wait_for(condition, timeout=PATIENCE_S):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"still waiting after {timeout} s"
        time.sleep(0.05)


def living(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False

    return [process for process in processes if lives(process)]
