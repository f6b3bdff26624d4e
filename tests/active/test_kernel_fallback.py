"""Whatever is wrong with the compiler, the kernels or their cache, the answer is right.

Each case runs in a fresh process with a cache of its own. Most put a faulty numba or llvmlite ahead
of the real one. Those that need a build are handed this installation's code, to save compiling it.
"""

import json
import os
import subprocess
import sys

import pytest

from sweepwatch.kernels import native, status
from tests.support import ROOT, need

WORK = """
import json, sys
import numpy as np
from sweepwatch.kernels import fft, status

def work(_=None):
    rows = np.random.default_rng(1).standard_normal((20, 60), np.float32)
    assert np.allclose(fft.rfft(rows), np.fft.rfft(rows), atol=1e-4)
    return status()

if __name__ == "__main__":
    if "workers" in sys.argv:
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context
        with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
            assert len({str(each) for each in pool.map(work, range(2))}) == 1
    print(json.dumps(work() | {"imported": sorted({"numba", "scipy"} & set(sys.modules))}))
"""
# Python imports this at start. In the build's process, it puts cached code in the compiler's place.
PRECOMPILED = """
import json, sys
if "kernels.build" in sys.orig_argv[-1]:
    from sweepwatch.kernels import build
    open({builds!r}, "a").write("x")
    kernels = json.loads({code!r})
    build.compile_all = lambda: kernels
    {fault}
"""


class Installation:
    def __init__(self, folder):
        self.folder, self.cache, self.builds = folder, folder / "cache", folder / "builds"
        (folder / "work.py").write_text(WORK)
        (folder / "tmp").mkdir()

    def replace(self, library, text):
        counted = f"open({str(self.builds)!r}, 'a').write('x')\n{text}"
        (self.folder / f"{library}.py").write_text(counted)

    def precompile(self, fault=""):
        need(status()["in_use"] == "compiled", f"no compiled kernels: {status()['reason']}")
        code = native.read_cached(f"{native.software_key()}.{native.processor_key()}.kernels")
        text = PRECOMPILED.format(builds=str(self.builds), code=code, fault=fault)
        (self.folder / "sitecustomize.py").write_text(text)

    def run(self, *arguments, **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(self.cache), "SWEEPWATCH_KERNELS": ""}
        env |= {"PYTHONPATH": f"{self.folder}:{ROOT}", "TMPDIR": str(self.folder / "tmp")}
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, env=env | variables, cwd=self.folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    def work(self, *arguments, **variables):
        done = self.run("work.py", *arguments, **variables)
        return json.loads(done.stdout) | {"warnings": done.stderr.splitlines()}

    @property
    def build_count(self):
        return len(self.builds.read_text()) if self.builds.exists() else 0


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)


def assert_fell_back(found, reason):
    assert found["in_use"] == "scipy"
    assert reason in found["reason"]
    (warning,) = found["warnings"]
    assert found["reason"] in warning


def test_the_switch_needs_no_compiler_and_gives_no_warning(installation):
    installation.replace("llvmlite", "import os; os.abort()")
    found = installation.work(SWEEPWATCH_KERNELS="off")
    assert (found["in_use"], found["reason"]) == ("scipy", "SWEEPWATCH_KERNELS is off")
    assert (found["warnings"], installation.build_count) == ([], 0)


def test_a_missing_library(installation):
    (installation.folder / "sitecustomize.py").write_text("import sys; sys.modules['numba'] = None")
    assert_fell_back(installation.work(), "numba is not installed")


@pytest.mark.parametrize(
    ("library", "text", "reason"),
    [
        ("numba", "print('a numba with nothing in it')", "AttributeError"),
        ("numba", "import os; os._exit(3)", "status 3"),
        ("llvmlite", "import os; os.abort()", "crashed"),
    ],
)
def test_a_library_that_has_changed_or_crashes(installation, library, text, reason):
    installation.replace(library, text)
    assert_fell_back(installation.work(), reason)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("kernels['words.from_ibm'] = kernels['words.from_ieee']", "could not be built"),
        ("build.words.CODINGS['>ibm4'] = 'words.from_ieee'", "decoder failed its self-check"),
        ("build.fft.aligned = lambda *shape: 0", "crashed (Segmentation fault"),
    ],
    ids=["missing", "wrong", "crashing"],
)
def test_a_faulty_kernel_is_neither_used_nor_cached(installation, fault, reason):
    installation.precompile(fault)
    assert_fell_back(installation.work(), reason)
    assert not list(installation.cache.glob("*.kernels"))


def test_workers_share_one_attempt_and_one_warning_even_without_their_cache(installation):
    installation.replace("numba", "raise ImportError('needs an older NumPy')")
    installation.cache.write_text("a file, where the folder should be")
    assert_fell_back(installation.work("workers"), "needs an older NumPy")
    assert_fell_back(installation.work(), "needs an older NumPy")  # the next command is told too
    assert installation.build_count == 1
    said = installation.run("-m", "sweepwatch.kernels")
    assert said.stdout.startswith("Kernels in use: scipy (") and not said.stderr
    assert installation.build_count == 2


def test_kernels_are_built_once_and_again_if_their_cache_is_damaged_or_foreign(installation):
    installation.precompile()
    fine = {"in_use": "compiled", "reason": None, "imported": [], "warnings": []}
    assert (installation.work("workers"), installation.build_count) == (fine, 1)
    (saved,) = installation.cache.iterdir()
    saved.write_bytes(saved.read_bytes()[:-100] + bytes(100))
    assert (installation.work(), installation.build_count) == (fine, 2)
    saved.rename(saved.with_name(saved.name.replace(native.processor_key(), "another")))
    assert installation.run("-m", "sweepwatch.kernels").stdout == "Kernels in use: compiled\n"
    assert installation.build_count == 3


def test_a_temporary_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.devnull)
    monkeypatch.setattr(native.tempfile, "tempdir", str(tmp_path))
    native.write_cached("code", b"1")
    assert native.read_cached("code") == b"1"
    next(tmp_path.iterdir()).chmod(0o777)
    assert native.read_cached("code") is None
