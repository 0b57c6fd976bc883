"""Runs `knm`, or any program, as a real process."""

import json
import os
import subprocess
import sys
import tempfile

from support.waiting import wait_until


class Process:
    """A background process, killed when its `with` block ends. Its output stays readable."""

    def __init__(self, *command, env=None, cwd=None):
        self.command = [str(part) for part in command]
        # A developer's own KNM_BROKER or KNM_CONFIG must never steer a test.
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("KNM_")}
        given = {key: str(value) for key, value in (env or {}).items()}
        self._files = [tempfile.TemporaryFile() for _ in range(2)]  # noqa: SIM115
        self._process = subprocess.Popen(
            self.command,
            env=inherited | {"PYTHONUNBUFFERED": "1"} | given,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=self._files[0],
            stderr=self._files[1],
        )
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.poll()

    @property
    def running(self):
        return self.returncode is None

    @property
    def stdout(self):
        return _contents(self._files[0])

    @property
    def stderr(self):
        return _contents(self._files[1])

    @property
    def events(self):
        """The whole JSON lines printed so far."""
        return [json.loads(line) for line in self.stdout.split("\n")[:-1]]

    def signal(self, number):
        self._process.send_signal(number)

    def wait(self, timeout_s=120):
        try:
            return self._process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            raise AssertionError(f"still running after {timeout_s} s: {self}") from None

    def terminate(self, timeout_s=30):
        self._process.terminate()
        return self.wait(timeout_s)

    def kill(self):
        self._process.kill()
        return self._process.wait()

    def wait_for_output(self, text, timeout_s=60):
        """Wait for `text` on stdout or stderr, and fail at once if the process ends without it."""

        def printed():
            was_running = self.running
            found = text in self.stdout or text in self.stderr
            assert found or was_running, f"ended without printing {text!r}: {self}"
            return found

        wait_until(printed, lambda: f"{text!r} from {self}", timeout_s)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def __del__(self):
        for file in self._files:
            file.close()

    def __repr__(self):
        return (
            f"{' '.join(self.command)} (exit {self.returncode})\n"
            f"stdout: {self.stdout[-2000:]}\nstderr: {self.stderr[-4000:]}"
        )


class KnmProcess(Process):
    def __init__(self, *arguments, env=None, cwd=None):
        super().__init__(sys.executable, "-m", "knm_cli", *arguments, env=env, cwd=cwd)


def run(*command, env=None, cwd=None, check=True, timeout_s=120):
    """Run a program to its end. With `check`, it must succeed."""
    with Process(*command, env=env, cwd=cwd) as process:
        process.wait(timeout_s)
    assert not check or process.returncode == 0, process
    return process


def run_knm(*arguments, **options):
    return run(sys.executable, "-m", "knm_cli", *arguments, **options)


def _contents(file):
    # pread leaves alone the offset, which the child shares.
    size = os.fstat(file.fileno()).st_size
    return os.pread(file.fileno(), size, 0).decode(errors="replace")
