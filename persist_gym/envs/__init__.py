"""The Gymnasium env, the safety wrapper, the vector env, and adapters for trainers."""
