"""The paper's own algorithms, the mechanisms that it compares with, and its measures of fairness."""
