"""Our own Level 2: layers found, classified and retrieved from Level 1B (Winker et al. 2009)."""
