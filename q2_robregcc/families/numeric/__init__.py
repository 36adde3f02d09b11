"""An outcome that is one number per sample."""
