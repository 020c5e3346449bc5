"""Each field's open changes, and the one test of whether they have come back."""
