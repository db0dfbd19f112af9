"""From files to dated tables."""
