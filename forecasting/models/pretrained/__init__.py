"""A network that is pretrained on simulated sewers, and adapts to the one that it meets."""
