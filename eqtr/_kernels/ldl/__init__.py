"""The sparse LDL' of a KKT matrix: ordering, analysis, fronts and solves."""
