"""Linear sensor arrays: what a layout can tell apart, and the directions of the sources that it hears."""
