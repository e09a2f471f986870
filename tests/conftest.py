import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from ncpcore import _kernels

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(params=_kernels.instruction_sets())
def instruction_set(request):
    _kernels.use_instruction_set(request.param)
    yield request.param
    _kernels.use_instruction_set(_kernels.instruction_sets()[-1])


@pytest.fixture
def data_folder():
    folder = Path(os.environ.get("NCPCORE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the Siconos problems are not part of the project; point NCPCORE_DATA at them")
    return folder


@pytest.fixture
def sets_folder():
    folder = Path(os.environ.get("NCPCORE_SETS", ROOT.parent / "shared" / "sets"))
    if not folder.is_dir():
        pytest.skip("the public sets are not part of the project; point NCPCORE_SETS at them")
    return folder
