"""Steps that all code families share: CRCs, segmentation, rate matching."""
