"""Models as plain data: expressions, plants, controllers and systems. `language` reads them, and `engine` runs them."""
