"""Population means from a non-probability sample and a probability survey."""
