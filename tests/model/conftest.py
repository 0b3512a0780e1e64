import pytest

from bids_lhmrpf import _core
from bids_lhmrpf.model.field import KERNEL_VARIABLE


@pytest.fixture(params=["avx512", "avx2", "portable", "scalar"])
def kernel(request, monkeypatch):
    if request.param not in _core.kernels():
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv(KERNEL_VARIABLE, request.param)
    return request.param
