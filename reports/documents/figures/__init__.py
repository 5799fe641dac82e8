"""The reports' vector figures. They can be read in grayscale, because no meaning depends on hue."""
