"""From a state to the parts of a figure: what several pages share, or one has too many of."""
