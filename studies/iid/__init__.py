"""The estimators for independent data: beside their papers, and beside each other."""
