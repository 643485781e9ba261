"""Measures kithdb beside other nearest-neighbour libraries. `bench/run` starts it."""
