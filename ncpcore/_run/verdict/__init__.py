"""The test of an answer: an absolute `tol`, or by default one that is free of units."""
