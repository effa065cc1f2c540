"""`is_unread` looks inside xarray's variables. If these fail, xarray has changed how it wraps a backend's array."""

import pytest
import xarray as xr

import robust
from robust.store.backend import is_unread

VIEWS = {
    "whole": lambda status: status,
    "slice": lambda status: status.isel(sample=slice(2, 9)),
    "list": lambda status: status.isel(sample=[5, 1]),
    "transposed": lambda status: status.transpose(),
    "copy": lambda status: status.copy(),
}
COMPUTED = {
    "loaded": lambda status: status.load(),
    "sum": lambda status: status + 0,
    "masked": lambda status: status.where(status.sample > 3),
    "joined": lambda status: xr.concat([status, status], "sample"),
    "dask": lambda status: status.chunk(),
}


@pytest.mark.parametrize("view", VIEWS)
def test_xarray_still_shows_our_array_behind_a_selection(view, tank_store):
    assert is_unread(VIEWS[view](robust.open(tank_store).status).variable)


@pytest.mark.parametrize("operation", COMPUTED)
def test_xarray_no_longer_shows_our_array_behind_what_it_computed(operation, tank_store):
    assert not is_unread(COMPUTED[operation](robust.open(tank_store).status).variable)


def test_a_variable_that_was_written_to_is_not_unread(tank_store):
    status = robust.open(tank_store).variables["status"]
    status[0, 0, 0] = 0
    assert not is_unread(status)


def test_a_lazy_variable_of_another_backend_is_not_unread(tank_store):
    assert not is_unread(xr.open_zarr(tank_store, consolidated=False, chunks=None).variables["status"])
