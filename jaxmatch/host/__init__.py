"""The host layer: checks input, chooses methods and precision, and batches trials."""
