"""From the bytes of a text file to rows of cells, and the table among those rows."""
