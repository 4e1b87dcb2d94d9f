"""Training with Stable-Baselines3, pickle-free export, and loading any agent by name."""
