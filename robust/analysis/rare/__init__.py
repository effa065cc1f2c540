"""The parts of `risk`: finding where rare failures are, and weighing them."""
