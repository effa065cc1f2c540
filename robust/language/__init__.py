"""How users write models: expressions as text or SymPy, and the classes and tables that hold them."""
