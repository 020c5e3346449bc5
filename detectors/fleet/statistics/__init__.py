"""The few statistics from which every check is made. They know nothing of sensors."""
