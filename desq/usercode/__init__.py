"""Loading and running a user's script, notebook or function, with its parameters and seeds."""
