"""Keys, and the random numbers that are pure functions of them."""
