import mpmath
import numpy as np
import pytest
from helpers import LAWS
from numpy.testing import assert_allclose
from scipy import integrate, stats

from dichofuse import InputError, Logistic, Normal, NormalMixture, StudentT

DENSITIES = [
    stats.norm.pdf,
    stats.logistic.pdf,
    stats.t(4).pdf,
    lambda e: 0.8 * stats.norm.pdf(e, -2, 2) + 0.2 * stats.norm.pdf(e, 8, 1),
]
LOG_DENSITIES = [
    lambda e: -(e**2) / 2 - mpmath.log(2 * mpmath.pi) / 2,
    lambda e: -abs(e) - 2 * mpmath.log(1 + mpmath.exp(-abs(e))),
    lambda e: mpmath.log(0.375) - 2.5 * mpmath.log(1 + e**2 / 4),
    lambda e: mpmath.log(0.8 * mpmath.npdf(e, -2, 2) + 0.2 * mpmath.npdf(e, 8, 1)),
]


def moment(density, power, low, high):
    return integrate.quad(lambda e: e**power * density(e), low, high, epsabs=1e-12)[0]


@pytest.mark.parametrize(("law", "density"), list(zip(LAWS, DENSITIES, strict=True)))
def test_tails_and_variance_match_quadrature(law, density):
    assert law.variance == pytest.approx(moment(density, 2, -np.inf, np.inf))
    for t in (-3.0, 0.0, 0.7, 4.0):
        tails = law.tails(np.array([t]))
        below, above = moment(density, 0, -np.inf, t), moment(density, 0, t, np.inf)
        means = moment(density, 1, -np.inf, t) / below, moment(density, 1, t, np.inf) / above
        assert_allclose(np.ravel(tails[:4]), [np.log(below), np.log(above), *means], rtol=1e-6)


@pytest.mark.parametrize(("law", "log_density"), list(zip(LAWS, LOG_DENSITIES, strict=True)))
@pytest.mark.parametrize("t", [-900, -45, 45, 900])
def test_far_tails_match_high_precision_quadrature(law, log_density, t):
    side, at = np.sign(t), mpmath.mpf(t)
    steps = [0, *np.geomspace(1e-4, 1e5, 10), mpmath.inf]

    def beyond(power):
        return mpmath.quad(
            lambda u: u**power * mpmath.exp(log_density(at + side * u) - log_density(at)), steps
        )

    tails, mass = law.tails(np.array([t])), beyond(0)
    log_mass, mean = (tails.log_above, tails.upper) if t > 0 else (tails.log_below, tails.lower)
    assert log_mass[0] == pytest.approx(float(log_density(at) + mpmath.log(mass)), rel=1e-8)
    assert abs(mean[0] - t) == pytest.approx(float(beyond(1) / mass), rel=1e-3)


@pytest.mark.parametrize("law", [*LAWS, StudentT(2.1), StudentT(300)])
def test_slopes_are_the_derivatives_and_nothing_overflows(law):
    t = np.linspace(-8, 8, 32)
    here, left, right = (law.tails(t + step) for step in (0, -1e-5, 1e-5))
    assert_allclose(here.lower_slope, (right.lower - left.lower) / 2e-5, atol=1e-6)
    assert_allclose(here.upper_slope, (right.upper - left.upper) / 2e-5, atol=1e-6)
    assert np.isfinite(law.tails(np.array([-1e8, -1e4, 1e4, 1e8]))).all()


@pytest.mark.parametrize(("law", "density"), list(zip(LAWS, DENSITIES, strict=True)))
def test_graded_category_means_match_quadrature(law, density):
    edges = [-np.inf, -2.5, 0.5, 1.0, 4.0, np.inf]
    found = law.on(range(5)).category_means(np.zeros(5), np.array(edges[1:-1]), np.arange(5))
    expected = [
        moment(density, 1, *edges[i : i + 2]) / moment(density, 0, *edges[i : i + 2])
        for i in range(5)
    ]
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NormalMixture([0.8, 0.2], [8, -2], [2, 1]), "has mean 6"),
        (lambda: NormalMixture([0.5, 0.6], [0, 0], [1, 1]), "sum to 1"),
        (lambda: NormalMixture([0.5, 0.5], [0, 0], [1, 0]), "scales must be positive"),
        (lambda: NormalMixture([0.5, 0.5], [0], [1, 1]), "equally long"),
        (lambda: StudentT(2), "finite variance"),
        (lambda: Normal(0), "positive number"),
        (lambda: Logistic("wide"), "positive number"),
        (lambda: Normal(lambda x: -x).on(np.ones(3)), "not positive and finite on 3 rows"),
        (lambda: Normal(lambda x: x.age).on(np.ones(3)), "one number per row"),
    ],
)
def test_improper_laws_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
