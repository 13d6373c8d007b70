"""Drafting a sample sheet from a folder: its files' names and keywords, a workspace, and plate maps."""
