"""Runs the programs in python/, and every Python example in the manual."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "```python" in page.read_text()
]


def output_of(program, *arguments):
    done = subprocess.run(
        [sys.executable, ROOT / "python" / f"{program}.py", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("chen_gao_pan", "31661 (31661)"),
        ("lu_gu_wang", "14      6      9"),
        ("li_che", "n = 800, exact"),
        ("tawhid_gu_tran", "24 (24) 7.00e-10"),
        ("pan_chen", "4.2, alpha 50"),
    ],
)
def test_paper_programs(program, expected, tmp_path):
    assert expected in output_of(program, "--quick", "--output", tmp_path)
    assert (tmp_path / f"{program}.png").stat().st_size > 10_000


def test_two_assets_agree_with_one():
    assert float(output_of("two_asset_option").split()[-1]) < 2e-3


def test_the_convertible_bond_agrees_with_a_tree():
    assert float(output_of("convertible_bond").split()[-1]) < 5e-3


def test_calibration_recovers_the_costs():
    assert float(output_of("calibration").split()[-1]) < 1e-5


def test_a_layer_recovers_the_markets_parameters():
    pytest.importorskip("jax")
    assert float(output_of("fit_market").split()[-1]) < 1e-2


def test_the_ground_carries_the_pile(tmp_path):
    output = output_of("pile", "--discs", "25", "--seconds", "8", "--output", tmp_path)
    assert float(output.split()[-1]) == pytest.approx(1, abs=1e-3)
    assert (tmp_path / "pile.png").stat().st_size > 10_000


def test_the_market_clears():
    assert output_of("pyomo_market").startswith("optimal {'east': 2.6543")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        if all(
            map(importlib.util.find_spec, re.findall(r"^import (cvxpy|jax|torch)\b", block, re.MULTILINE))
        ):
            exec(compile(block, page.name, "exec"), names)
    for value in names.values():
        assert np.all(getattr(value, "success", True)) or value.certificate is not None
