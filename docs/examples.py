"""Run the tutorial and the public docstrings' examples, and hold them to the output that they show.

    python docs/examples.py tutorial [--write]   # --write puts the new output and figures in place
    python docs/examples.py docstrings           # in a folder that has a demonstration in site/

It uses whichever Sweepwatch this Python has installed, and nothing else of the checkout.
"""

import doctest
import io
import math
import os
import re
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

PAGE = Path(__file__).resolve().with_name("tutorial.md")
BLOCK = re.compile(r"^```(python|sh|text)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\w:.-])[-+]?\d+\.\d+(?:e[-+]\d+)?(?![\w:])")
# Another processor rounds differently, and a small number shows it in its leading digits.
TOLERANCE = {"rel_tol": 0.02, "abs_tol": 1e-7}


def tutorial(write: bool = False) -> list[str]:
    """Gives the outputs that differ from the page's."""
    import matplotlib

    matplotlib.use("Agg")
    names, printed, wrong = {}, "", []
    shell = f'set -o pipefail; sweepwatch() {{ "{sys.executable}" -m sweepwatch "$@"; }}\n'

    def run(block: re.Match) -> str:
        nonlocal printed
        kind, text = block.groups()
        if kind == "python":
            with redirect_stdout(io.StringIO()) as output:
                exec(compile(text, PAGE.name, "exec"), names)
            printed = output.getvalue()
        elif kind == "sh":
            printed = subprocess.check_output(["bash", "-c", shell + text], text=True)
        else:
            wrong.extend([] if _alike(text, printed) else [printed])
            text = printed
        return f"```{kind}\n{text}```"

    with TemporaryDirectory() as folder, chdir(folder):
        page = BLOCK.sub(run, PAGE.read_text("utf-8"))
        for name in re.findall(r"\(figures/(.*?)\)", page):
            if not Path(name).exists():
                wrong.append(f"{name} was not drawn")
            elif write:
                shutil.copy(name, PAGE.parent / "figures")
    if write:
        PAGE.write_text(page, "utf-8")
    return [] if write else wrong


def docstrings() -> list[str]:
    """Gives the public functions whose example is missing or fails."""
    import sweepwatch

    wrong = []
    for name in filter(str.islower, sweepwatch.__all__):
        [example] = doctest.DocTestFinder(recurse=False).find(getattr(sweepwatch, name), globs={})
        outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
        if outcome.failed or not outcome.attempted:
            wrong.append(name)
    return wrong


def _alike(shown: str, printed: str) -> bool:
    words, numbers = zip(
        *((re.sub("-{2,}", "-", NUMBER.sub("#", each)).split(), NUMBER.findall(each))
          for each in (shown, printed)),
        strict=True,
    )  # fmt: skip
    return words[0] == words[1] and all(
        math.isclose(float(a), float(b), **TOLERANCE) for a, b in zip(*numbers, strict=True)
    )


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    faults = tutorial("--write" in sys.argv) if sys.argv[1] == "tutorial" else docstrings()
    sys.exit("\n".join(faults) or None)
