"""Write this machine's pip settings as one file, and print a read-only mount for each path in them.

Usage: pip_settings.py FILE
"""

import ast
import configparser
import subprocess
import sys
from pathlib import Path

# What says where packages come from. Other settings, such as a cache, would not fit in an image.
KEYS = {
    "index-url", "extra-index-url", "find-links", "no-index", "trusted-host", "proxy", "cert",
    "client-cert", "timeout", "default-timeout", "retries",
}  # fmt: skip

listed = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
settings = {}
for section in ("global", "install", ":env:"):  # each overrides those before it
    for line in listed.splitlines():
        name, _, value = line.partition("=")
        if (key := name.removeprefix(f"{section}.")) in KEYS:
            settings[key] = ast.literal_eval(value)

config = configparser.ConfigParser(interpolation=None)
config["global"] = settings
with Path(sys.argv[1]).open("w") as file:
    config.write(file)

paths = {Path(word.removeprefix("file://")) for each in settings.values() for word in each.split()}
# An index on disk links to files that lie beside it.
for path in sorted({path.parent if path.name == "simple" else path for path in paths}):
    if path.is_absolute() and path.exists():
        print(f"{path}:{path}:ro")
