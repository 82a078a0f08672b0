"""Scripts that make every measured figure in docs/. Run each as ``python -m studies.NAME``."""
