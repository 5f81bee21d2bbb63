"""Problems, plans and results: immutable data that every other layer reads."""
