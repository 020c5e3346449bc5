# This is a whole config. `driftwire check` shows the defaults, and docs/configuration.md explains them.
sources:
  - topics: ["sensors.*"]
