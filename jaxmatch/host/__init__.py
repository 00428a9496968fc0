"""The host layer: checks input, chooses methods and precision, batches trials, reads files and draws."""
