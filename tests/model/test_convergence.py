import warnings

import numpy as np
import pytest
from scipy import signal

from bids_lhmrpf.model.convergence import effective_size, rhat

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz


@pytest.mark.parametrize("shape", [(4, 200), (2, 51), (3, 9), (2, 4)])
@pytest.mark.parametrize("kind", ["independent", "slow", "alternating", "apart", "wider", "tied"])
def test_against_arviz(kind, shape):
    memory = {"slow": 0.95, "alternating": -0.7}.get(kind, 0.0)
    trace = signal.lfilter([1], [1, -memory], np.random.default_rng(shape).standard_normal(shape))
    trace[0] = {"apart": trace[0] + 3, "wider": trace[0] * 6}.get(kind, trace[0])
    trace = trace.round() if kind == "tied" else trace
    assert rhat(trace) == pytest.approx(float(arviz.rhat(trace, method="rank")))
    assert effective_size(trace) == pytest.approx(float(arviz.ess(trace, method="bulk")))


def test_traces_that_cannot_be_judged():
    assert np.isnan([rhat(np.ones((2, 50))), rhat(np.eye(3)), effective_size(np.eye(3))]).all()
    assert rhat(np.repeat([[1.0], [2.0]], 50, axis=1)) > 100
