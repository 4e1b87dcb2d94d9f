"""The parts of reproduce_paper.py. Each has FIGURES, and a function that makes them."""
