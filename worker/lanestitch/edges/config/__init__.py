"""The program's settings, from a file, the environment and the flags.

Not by msgspec or pydantic-settings: neither tells where a wrong value was set, or the right name for a misspelt one.
"""
