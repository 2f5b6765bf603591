"""Problems, their decisions and their results."""
