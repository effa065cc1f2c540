"""The implicit step of stiff states."""
