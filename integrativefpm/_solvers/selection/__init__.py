"""Variable selection: the penalised path, and the choice of its penalty."""
