"""The judge's work cut into pieces, run here or on a cluster, and kept so that a killed run resumes."""
