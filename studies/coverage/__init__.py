"""How often the default intervals hold, against exact answers."""
