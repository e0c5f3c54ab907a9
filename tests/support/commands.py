"""Running the real command as a user would, and waiting on conditions."""

import contextlib
import json
import os
import random
import socket
import subprocess
import sys
import time

WOLFEPACK = (sys.executable, "-m", "wolfepack")
# Below the ephemeral ports, and apart from those of the other test workers.
WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
PORTS = iter(random.SystemRandom().sample(range(20_000 + WORKER % 8, 32_000, 8), 1500))


def wolfepack(*arguments, timeout=120, **options):
    """Run the command to its end."""
    command = [*WOLFEPACK, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


class Command:
    """The command running in the background; `prefix` may put it in a network namespace."""

    def __init__(self, arguments, log, prefix=(), **options):
        self.files = log.with_suffix(".out"), log.with_suffix(".err")
        with self.files[0].open("w") as out, self.files[1].open("w") as err:
            command = [*prefix, *WOLFEPACK, *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=out, stderr=err, **options)

    @property
    def stdout(self):
        return self.files[0].read_text()

    @property
    def stderr(self):
        return self.files[1].read_text()

    @property
    def is_running(self):
        return self.process.poll() is None

    def wait(self, timeout=120):
        until(lambda: not self.is_running, timeout, lambda: self.stderr)
        assert "Traceback" not in self.stderr, self.stderr
        return self.process.returncode

    def result(self, exit_status=0):
        """What `--json` printed."""
        assert self.wait() == exit_status, self.stderr + self.stdout[:500]
        return json.loads(self.stdout)

    def says(self, text):
        until(lambda: text in self.stderr, explain=lambda: self.stderr)

    def kill(self):
        self.process.kill()
        self.process.wait()


def until(condition, timeout=60, explain=lambda: ""):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"the condition never held\n{explain()}"
        time.sleep(0.02)
    return value


def free_address():
    """A loopback address that nothing listens on, and that the system gives to no other socket."""
    for port in PORTS:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return f"127.0.0.1:{port}"
    raise AssertionError("no port is free")
