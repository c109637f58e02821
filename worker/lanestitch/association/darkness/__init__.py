"""Where no camera sees: find the dark stretches, and carry each lane's order across them."""
