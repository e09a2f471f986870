"""Prints what the build and the tests need, each at the lowest version that pyproject.toml allows."""

import tomllib
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text())
project = settings["project"]
needs = (
    settings["build-system"]["requires"] + project["dependencies"] + project["optional-dependencies"]["test"]
)
print(*sorted({need.replace(">=", "==") for need in needs}), sep="\n")
