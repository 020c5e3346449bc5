"""The names of `import driftwire` that run the pipeline's own code."""
