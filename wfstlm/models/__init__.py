"""Long-span models, their dynamic mixtures, and what is written once for any model."""
