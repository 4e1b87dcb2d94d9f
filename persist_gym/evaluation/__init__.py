"""Rollouts, recordings, statistics and plots."""
