"""Reports: one self-contained page, and figures for papers."""
