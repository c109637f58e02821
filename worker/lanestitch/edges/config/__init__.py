"""The program's settings, from a file, the environment and the flags."""
