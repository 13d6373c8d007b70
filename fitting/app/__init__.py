"""`dlsp app`: a local page that edits a sample sheet and a model file, and runs the command on them."""
