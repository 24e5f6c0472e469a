"""Opening users' files, safe outputs, our versioned container, and data sets."""
