import pytest
from pandas.testing import assert_frame_equal

import fastcure as fc
from registry import intervals, patients

MODELS = [
    fc.MixtureCure("weibull"),
    fc.NonMixtureCure("weibull", cure="stage"),
    fc.CoxCure(cure="stage", hazard="stage"),
    fc.FlexibleCure("stage", df=3),
]


@pytest.fixture(params=MODELS, ids=lambda model: type(model).__name__)
def model(request):
    return request.param


@pytest.fixture(params=["life table", "cohort"])
def awkward(request):
    """A class of data, and a frame whose strata by site and year differ in length, levels and status."""
    if request.param == "life table":
        kind, frame, deaths, time = fc.LifeTable, intervals(), "deaths", "end"
    else:
        kind, frame, deaths, time = fc.Cohort, patients(), "event", "time"
    frame.loc[(frame.site == "lung") & (frame.year == 1990), deaths] = 0
    frame.loc[(frame.site == "colon") & (frame.year == 1990), deaths] = -1
    frame = frame[(frame.site != "skin") | (frame.stage != "regional")]
    return kind, frame[(frame.site != "skin") | (frame.year != 2000) | (frame[time] <= 6)]


@pytest.fixture(scope="session")
def assert_same():
    def check(found, local):
        assert_frame_equal(found.table, local.table, rtol=1e-9)
        assert_frame_equal(found.params, local.params, rtol=1e-7)
        assert_frame_equal(*(fits.predict("survival", times=[1, 4]) for fits in (found, local)), rtol=1e-7)

    return check


@pytest.fixture(scope="package")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client
