"""Questions about a problem or its solution, built on `solve`."""
