"""Text, tables and figures from an answer."""
