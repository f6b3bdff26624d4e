"""The random site of tests/acquisition, on many seeds. Usage: [FIRST_SEED [COUNT]]"""

import logging
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from sweepwatch.monitor.daemon.process import configure_logging
from tests.acquisition.random_site import RandomSite


def main(first=100, count=150):
    configure_logging(logging.CRITICAL)
    tally, slowest_s = Counter(), 0
    for seed in range(first, first + count):
        with TemporaryDirectory() as folder:
            site = RandomSite(Path(folder), seed)
            try:
                tally += site.run(steps=80)
            except AssertionError as error:
                tally["FAILED"] += 1
                print(f"seed {seed}: {error}")
            slowest_s = max(slowest_s, site.slowest_s)
    print(dict(tally), f"slowest alert {slowest_s:.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
