"""What goes in, what passes between the stages and what comes out, with the settings that shape it."""
