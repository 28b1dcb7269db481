"""One module per source layout: files in, recordings out."""
