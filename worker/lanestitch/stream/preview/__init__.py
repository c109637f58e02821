"""The open vehicles as the solvers have them now. It reads the stages, and changes nothing in them."""
