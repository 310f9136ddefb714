"""The kinds of term, each in a file of its own. `rates/kinds.py` finds them."""
