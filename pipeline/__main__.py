"""`python -m pipeline` is the `driftwire` command."""

from pipeline.cli import main

main()
