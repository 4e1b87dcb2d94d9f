"""The parts of make_results.py."""
