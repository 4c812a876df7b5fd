"""Designing a feedback plan: feedback that says how many more bits a failed frame needs.

A plan has a stage for each transmission. The receiver measures a frame's *information*, which is
the mutual information of its soft buffer per payload bit, and the stage quantises that to a
message. `designer.py` makes one stage after another, each in these steps:

1. `sampling.py` simulates the earlier stages, and sends each failed frame a random size and RV.
2. `stage_model.py` fits a `failure_curve.py` for each RV to the outcomes.
3. `bands.py` turns that model and the target BLER into an optimisation problem.
4. `solver.py` solves it by Lagrangian relaxation, which gives the messages.
5. `skipping.py` sets the information below which the receiver does not decode.
"""
