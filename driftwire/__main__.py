"""`python -m driftwire` is the `driftwire` command."""

from driftwire.pipeline.cli import main

main()
