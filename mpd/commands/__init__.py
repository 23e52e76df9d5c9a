"""The commands: options and printing only. Each imports its stage when it runs, to keep `--help` quick."""
