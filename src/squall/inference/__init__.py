"""The likelihood, the samplers and the run folder."""
