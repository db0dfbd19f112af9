"""Many fits: grids of specifications, recursive windows and simulation studies, on any executor."""
