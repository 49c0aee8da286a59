"""Child processes whose output is kept, and waiting for conditions."""

import itertools
import os
import signal
import socket
import subprocess
import sys
import threading
import time

_port_offsets = itertools.count(os.getpid() * 97)


def free_port():
    """From below the range that the system hands out, so that it stays free while its server restarts."""
    while True:
        port = 20000 + next(_port_offsets) % 12000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what="the condition", timeout_s=120):
    """Returns the first true result. `what` may be a function, called to explain a timeout."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited {timeout_s} s for {what() if callable(what) else what}")
        time.sleep(0.02)
    return result


class Process:
    """Starts at once; as a context manager, it is killed on the way out."""

    def __init__(self, *command, env=None):
        self.popen = subprocess.Popen(
            [str(word) for word in command],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | (env or {}),
        )
        self._out, self._err = [], []
        self._readers = [
            threading.Thread(target=self._collect, args=pair, daemon=True)
            for pair in ((self.popen.stdout, self._out), (self.popen.stderr, self._err))
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _collect(pipe, lines):
        with pipe:
            for line in pipe:
                lines.append(line)

    @property
    def output(self):
        return "".join(self._out)

    @property
    def log(self):
        return "".join(self._err)

    def wait_for(self, condition, what="the condition", timeout_s=120):
        """Fails at once, with the log, if the process ends first."""

        def check():
            if result := condition():
                return result
            if self.popen.poll() is not None:
                raise RuntimeError(f"exit status {self.wait()} before {what}:\n{self.log}")
            return None

        return wait_for(check, lambda: f"{what}:\n{self.log}", timeout_s)

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.log, f"{text!r} in the log")

    def wait(self, timeout_s=120):
        status = self.popen.wait(timeout_s)
        for reader in self._readers:
            reader.join(5)
        return status

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.popen.send_signal(how)
        return self.wait()

    def kill(self):
        self.stop(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


def tremord(*arguments, env=None):
    return Process(sys.executable, "-m", "tremord", *arguments, env=env)
