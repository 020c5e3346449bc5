"""What crosses a wire or a disk: readings and their formats, events, and the config."""
