"""Run folders that release 0.1.0 wrote. Never make them again."""

from pathlib import Path
from shutil import copytree

import pytest

import labmeas

FIGURES = ("iip_dbm", "oip_dbm", "gain_db", "mds_dbm", "ip1db_dbm", "nf_db", "sfdr_db")


@pytest.mark.parametrize("method", ["virtual-tone", "desense", "dynamic-range"])
def test_they_are_judged_as_they_were(method, tmp_path):
    folder = copytree(Path(__file__).with_name("format-1") / method, tmp_path / method)
    (then,), (now,) = (labmeas.load_run(folder, rejudge=again).results for again in (False, True))
    assert (now.method, now.status) == (then.method, "ok")
    for name in FIGURES:
        assert getattr(now, name) == pytest.approx(getattr(then, name), abs=0.1), name
    assert now.product_slope == pytest.approx(3, abs=0.1)
