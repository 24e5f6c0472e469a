"""The command line: a thin module for each command. They import the library when they run."""
