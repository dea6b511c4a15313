"""Which conditions hold, and the life of the alert that each one raises."""
