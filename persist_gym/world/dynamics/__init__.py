"""Robot dynamics: the seam, the three built-in kinds, and a base for users' own."""
