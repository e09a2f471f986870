"""Where the public problems are. They are not part of the project."""

import os
from pathlib import Path

_BESIDE = Path(__file__).resolve().parents[2] / "shared"
SETS = Path(os.environ.get("NCPCORE_SETS", _BESIDE / "sets"))
DATA = Path(os.environ.get("NCPCORE_DATA", _BESIDE / "data"))
