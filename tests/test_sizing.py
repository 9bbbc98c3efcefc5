import numpy as np
import pytest
from kinds import FLOW, KINDS
from models import SOURCE
from numpy.testing import assert_allclose

import pyfluid as pf

ON_OFF = pf.Flow(SOURCE.generator, SOURCE.inflow)


def loss(model, capacity):
    return pf.StationarySolver(model.replace(capacity=capacity)).solve().loss_fraction


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("target", [0.3, 1e-9, 1e-200])
def test_buffer_size_has_its_closed_form(target, unit):
    """The loss fraction is 1 / (4 exp(1.5 x) - 1)."""
    size = pf.size_buffer(SOURCE.replace(peak=3 * unit, service=2 * unit), loss=target)
    assert size == pytest.approx(unit * np.log((1 / target + 1) / 4) / 1.5, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", ["finite chain", "independent", "infinite M/M/1", "feedback", "noise"])
def test_the_buffer_is_the_least_that_will_do(kind):
    size = pf.size_buffer(KINDS[kind], loss=1e-7)
    assert loss(KINDS[kind], size) <= 1e-7 < loss(KINDS[kind], size * (1 - 1e-8))


def test_buffer_targets_at_the_extremes():
    assert pf.size_buffer(SOURCE, loss=0.5) == pf.size_buffer(SOURCE.replace(service=3), loss=0) == 0
    noisy = SOURCE.replace(variance=1)
    assert loss(noisy, pf.size_buffer(noisy, loss=0.9)) == pytest.approx(0.9)
    critical, overloaded = SOURCE.replace(service=1), SOURCE.replace(service=0.8)
    assert pf.size_buffer(critical, loss=1e-9) == pytest.approx(2e9 / 3 - 1, rel=1e-9)
    assert loss(overloaded, pf.size_buffer(overloaded, loss=0.21)) == pytest.approx(0.21)
    with pytest.raises(pf.ModelError, match=r"even the largest loses a fraction 0\.2;"):
        pf.size_buffer(overloaded, loss=0.1)
    with pytest.raises(pf.ModelError, match="no finite buffer"):
        pf.size_buffer(SOURCE, loss=0)
    with pytest.raises(pf.ModelError, match="inflow and outflow"):
        pf.size_buffer(pf.FluidModel(SOURCE.generator, SOURCE.rates), loss=1e-3)


def test_service_rate_has_its_closed_form():
    assert pf.size_service(ON_OFF, probability=np.exp(-15) / 2, level=10) == pytest.approx(2, rel=1e-10)
    assert pf.size_service(ON_OFF, probability=np.exp(-15), delay=5) == pytest.approx(2, rel=1e-10)
    assert pf.size_service(ON_OFF, probability=0.1, level=0) == pytest.approx(3, rel=1e-10)
    assert pf.size_service(ON_OFF, probability=0, delay=1) == 3
    with pytest.raises(pf.ModelError, match="above the mean"):
        pf.size_service(ON_OFF, probability=1, delay=1)
    with pytest.raises(pf.ModelError, match="either"):
        pf.size_service(ON_OFF, probability=0.1)


def test_effective_bandwidth():
    theta = np.array([1e-3, 1.5, 1e4])
    exact = (3 * theta - 3 + np.sqrt((3 * theta - 3) ** 2 + 12 * theta)) / (2 * theta)
    many = ON_OFF.copies(200)
    assert_allclose(ON_OFF.effective_bandwidth(theta), exact, rtol=1e-11)
    assert_allclose(many.effective_bandwidth(theta), 200 * exact, rtol=1e-11)
    assert_allclose(pf.Flow(many.generator, many.rates).effective_bandwidth(theta), 200 * exact, rtol=1e-11)
    assert_allclose(ON_OFF.effective_bandwidth([0, 1e-300, 1e-14, 1e300, np.inf]), [1, 1, 1, 3, 3], rtol=1e-12)
    served = pf.FluidModel.independent(FLOW, FLOW.effective_bandwidth(0.7))
    assert pf.StationarySolver(served).solve().decay_rate == pytest.approx(0.7, rel=1e-11)
