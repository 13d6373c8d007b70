"""The four steps of the page. Each draws the project, and hands what the user does back to it."""
