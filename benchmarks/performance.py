"""Run the short benchmarks and write their tables into docs/validation.md."""

import os
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "validation.md"


def main():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for name in ("deconvolution", "commands", "scaling"):
        table = import_module(f"benchmarks.{name}").report()
        print(table, end="\n\n", flush=True)
        before, marker, rest = PAGE.read_text("utf-8").partition(f"<!-- benchmarks.{name} -->\n")
        PAGE.write_text(f"{before}{marker}{table}\n{rest[rest.index('<!-- end -->') :]}", "utf-8")


if __name__ == "__main__":
    main()
