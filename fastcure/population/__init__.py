"""Population mortality, and the survival estimates that need no model."""
