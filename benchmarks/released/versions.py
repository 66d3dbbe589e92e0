"""A version of the package, and the processes that run it."""

import compileall
import contextlib
import functools
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

RELEASE = "45898d1"
_ROOT = Path(__file__).parents[2]
Call = Callable[..., Any]


@dataclass(frozen=True)
class Version:
    """The folder that holds a version's code, and one for its caches and output.

    ``brief`` has the settings of the shortest fit that compiles all that a default one needs.
    """

    code: Path
    folder: Path
    brief: dict[str, int] = field(default_factory=dict)

    def _process(self) -> dict[str, Any]:
        self.folder.mkdir(parents=True, exist_ok=True)
        own = {
            "PYTHONPATH": str(self.code),
            "BAYESVOL_CACHE": str(self.folder / "kernels"),
            "NUMBA_CACHE_DIR": str(self.folder / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={self.folder / 'pytensor'}",
        }
        return {"cwd": self.folder, "env": os.environ | own}

    def kernels(self) -> set[Path]:
        """List the compiled code that is cached."""
        return set(self.folder.rglob("*.nbc"))

    def seconds(self, *arguments: str) -> float:
        """Time a new Python process from its start to its end."""
        start, command = time.perf_counter(), [sys.executable, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, **self._process())
        assert not done.returncode, done.stderr
        return time.perf_counter() - start

    @contextlib.contextmanager
    def worker(self) -> Iterator[Call]:
        """Give a way to call the functions of ``worker.py`` in one process of this version."""
        command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, **pipes, **self._process()) as process:

            def call(name: str, *arguments: object) -> Any:
                pickle.dump((name, arguments), process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)

            try:
                assert Path(pickle.load(process.stdout)).is_relative_to(self.code)
                yield call
            finally:
                process.kill()


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="bayesvol-released-")


@functools.cache
def both() -> tuple[Version, Version]:
    """Give the present code and the release, which is checked out once. Both have bytecode."""
    folder = Path(_scratch().name)
    archive = subprocess.check_output(["git", "archive", RELEASE, "bayesvol"], cwd=_ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    for code in (_ROOT, folder):
        compileall.compile_dir(code / "bayesvol", quiet=1)
    released = Version(folder, folder / "released", {"draws": 8, "tune": 8})
    return Version(_ROOT, folder / "present"), released
