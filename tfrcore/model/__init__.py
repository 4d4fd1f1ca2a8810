"""What a model is made of: its parameters, selection, inclinations and options."""
