"""`python -m paretoq` is the `paretoq` command."""

from paretoq.cli import main

main()
