"""The Zarr store of a cube: its layout, writing, resuming and opening."""
