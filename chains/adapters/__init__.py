"""harqflow blocks inside GNU Radio and Sionna, and Sionna channels inside harqflow."""
