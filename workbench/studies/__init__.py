"""The planning studies. They know no widgets and no published table."""
