"""The `privsketch` command line: one module for each command."""
