"""The page's steps, and their parts. Each draws the project, and hands what the user does back to it."""
