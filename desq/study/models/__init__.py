"""Users' models: finding them, fingerprinting them, and running one replication."""
