"""`replay --report`: one self-contained page."""
