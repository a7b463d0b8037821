import subprocess

import pandas as pd
import pytest

import fastcure as fc
from fastcure_interop import read_ratetable


def test_united_states(bridge):
    ours = fc.RateTable.united_states().frame
    both = ours.merge(read_ratetable("survival::survexp.us").frame, on=["sex", "year", "age"])
    assert len(both) == len(ours)
    early = both[both["year"] < 2000]  # releases of survival revise the latest years
    assert early["rate_y"].to_numpy() == pytest.approx(early["rate_x"].to_numpy(), rel=1e-4)


def test_other_dimensions_become_groups(bridge):
    assert read_ratetable("survival::survexp.usr").by == ("sex", "race")


def test_dates_from_1960_in_a_file(bridge, rscript, tmp_path):
    bridge("relsurv")
    code = "saveRDS(relsurv::slopop, commandArgs(TRUE)); cat(unclass(relsurv::slopop)['70', '1995', 'female'])"
    daily = subprocess.run([rscript, "-e", code, tmp_path / "rates.rds"], capture_output=True, check=True).stdout
    rates = read_ratetable(tmp_path / "rates.rds").frame.set_index(["sex", "year", "age"])["rate"]
    assert rates["female", 1995, 70] == pytest.approx(365.25 * float(daily), rel=1e-6)


def test_an_rpy2_object(bridge):
    by_name = read_ratetable("survival::survexp.mn")
    from rpy2 import rinterface

    table = rinterface.baseenv["getExportedValue"]("survival", "survexp.mn")
    pd.testing.assert_frame_equal(read_ratetable(table).frame, by_name.frame)


@pytest.mark.parametrize(
    ("source", "cause"),
    [("survival::lung", "not a ratetable"), ("survival::nothing", "nothing"), ("print(1)", "there is no file")],
)
def test_bad_sources(bridge, source, cause):
    with pytest.raises(fc.DataError, match=cause):
        read_ratetable(source)
