"""What the chart's hooks run: they update CRDs, make certificates, test an installation and undo it."""
