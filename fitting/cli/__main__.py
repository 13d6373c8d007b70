"""`python -m fitting.cli`, for where pip's `dlsp` is not on the path."""

from fitting.cli import main

main()
