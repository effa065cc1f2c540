"""Names that differ only in case, on a disk that ignores it; and names that Windows forbids."""

import os
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import robust
from tests.helpers import bits, one_state


@pytest.fixture(scope="module")
def study():
    return one_state(
        "k + 10*K + 100*a + 1000*A + Sample",
        step=0.5,
        sweep={"a": [1, 2], "A": [3, 4, 5]},
        uncertain={"k": {"uniform": [0, 1]}, "K": {"uniform": [2, 3]}, "Sample": {"uniform": [4, 5]}},
        sampling={"samples": 8},
        metrics={"top": {"max": "k"}, "Top": {"max": "K"}, "Status": {"max": "A"}},
        require={"ordered": "top < Top"},
    )


@pytest.fixture(scope="module")
def ordinary(study, tmp_path_factory, client):
    path = tmp_path_factory.mktemp("ordinary") / "cube.zarr"
    robust.run(study, path, client=client)
    if (path / "ZARR.JSON").exists():
        pytest.skip("needs a disk that tells case apart")
    return path


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    """A real NTFS volume that ignores case, unless the temporary folder does so already."""
    folder = tmp_path_factory.mktemp("disk")
    image, mounted = folder / "image", folder / "mounted"
    mounted.mkdir()
    if (folder / "MOUNTED").exists():
        yield mounted
        return
    if not shutil.which("lowntfs-3g") or os.geteuid() != 0:
        pytest.skip("needs ntfs-3g, and root to mount it")
    image.write_bytes(bytes(16 << 20))
    subprocess.run(["mkntfs", "-F", "-Q", image], check=True, capture_output=True)
    if subprocess.run(["lowntfs-3g", "-o", "ignore_case,windows_names", image, mounted]).returncode:
        pytest.skip("needs FUSE")
    yield mounted
    subprocess.run(["umount", mounted], check=True)


def check(cube):
    expected = cube.k + 10 * cube.K + 100 * cube.a + 1000 * cube.A + cube.Sample
    np.testing.assert_allclose(cube["x.final"][0], expected.transpose("a", "A", "sample"))
    assert (cube.k < 1).all() & (cube.K > 2).all()
    assert ((cube.top == cube.k) & (cube.Top == cube.K) & (cube.Status == cube.A) & cube.passed).all()


def test_an_ordinary_disk_has_a_folder_of_each_name(ordinary):
    check(xr.open_zarr(ordinary, consolidated=False).load())


def test_a_disk_that_ignores_case_gives_the_right_results(study, disk, client):
    robust.run(study, disk / "cube.zarr", shard=(0, 2), client=client)
    cube = robust.run(study, disk / "cube.zarr", client=client)
    check(cube)
    assert robust.status(disk / "cube.zarr", verify=True)["damaged"] == []
    assert bits(robust.run(study, disk / "cube.zarr", overwrite=True, client=client)) == bits(cube)


def test_a_store_that_was_copied_onto_such_a_disk_is_refused_until_it_is_overwritten(study, ordinary, disk, client):
    copy = shutil.copytree(ordinary, disk / "copy.zarr", dirs_exist_ok=True, copy_function=shutil.copyfile)
    for use in (robust.open, robust.status, lambda store: robust.run(study, store)):
        with pytest.raises(robust.StudyError, match="ignores case"):
            use(copy)
    assert bits(robust.run(study, copy, overwrite=True, client=client)) == bits(ordinary)


def test_a_store_that_has_passed_through_such_a_disk_is_mended(study, ordinary, tmp_path, client):
    copy = shutil.copytree(ordinary, tmp_path / "copy.zarr")
    for name in ("K", "A", "Top"):
        shutil.copytree(copy / name, copy / name.lower(), dirs_exist_ok=True)
        shutil.rmtree(copy / name)
    with pytest.raises(robust.RunError, match="damaged"):
        robust.open(copy)
    assert bits(robust.run(study, copy, client=client)) == bits(ordinary)


def test_names_that_windows_keeps_for_devices(disk, tmp_path):
    tables = {"sweep": {"con": [1, 2], "Con": [0]}, "uncertain": {"nul": {"uniform": [0, 1]}}}
    study = robust.Study(
        plant={"states": {"aux": {"rate": "con + Con + nul"}}}, time={"duration": 1, "step": 1}, **tables
    )
    robust.run(study, disk / "devices.zarr")
    assert (disk / "devices.zarr/aux-1.final").is_dir()
    assert bits(disk / "devices.zarr") == bits(robust.run(study, tmp_path / "cube.zarr"))
