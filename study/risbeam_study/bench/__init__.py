"""Methods, researchers' own methods, their evaluation, and its tables and charts."""
