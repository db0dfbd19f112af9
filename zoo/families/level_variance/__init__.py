"""What models share whose variance follows an AR(1) in levels: its sites, coordinates, pilot and samplers."""
