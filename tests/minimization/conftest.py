from functools import partial

import pytest

import fe_sos


@pytest.fixture(params=["auto", "moments"])
def each_method(request, monkeypatch):
    """For a test whose problems curvature settles by itself, so that the moment method sees them too."""
    for name in ("minimize", "certify"):
        monkeypatch.setattr(fe_sos, name, partial(getattr(fe_sos, name), method=request.param))
