"""From bytes to text, settings, cells and numbers. Nothing here knows of dates or of economics."""
