"""The commands' flags and help. They import nothing heavy, so that `--help` is instant."""
