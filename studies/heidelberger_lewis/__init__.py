"""Rerun Tables 2 to 8 of Heidelberger and Lewis (1981), and set the results beside theirs.

    python -m studies.heidelberger_lewis

The two CSV files hold the figures that they published in "Quantile Estimation in Dependent
Sequences": estimates.csv their Table 2, and intervals.csv their Tables 3 to 8.
"""
