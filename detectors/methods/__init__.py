"""One method per file: its step, its parameters and its library class."""
