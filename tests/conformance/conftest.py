"""Every test in this folder runs on the Python controller and on the C one."""

from functools import cache

import pytest

from helpers import CAPACITY, needs
from risbeam import Controller


@pytest.fixture(scope="session", params=["Python", pytest.param("C", marks=needs("cc"))])
def make(request, compiled):
    """Makes controllers for channels within CAPACITY, with 1 W for both powers unless they are given."""

    def controller(power_dbm=30, noise_dbm=30, model="dualnet", sizes=CAPACITY, **options):
        served = (
            {"model": model} if request.param == "Python" else {"model": compiled(model, sizes), "backend": "native"}
        )
        made = Controller(power_dbm, noise_dbm, **served, **options)
        assert made._frames.side == made._slots.side == request.param
        return made

    controller.cached = cache(controller)  # for a test that draws many channels, and leaves nothing in it
    return controller
