"""Designing a plan for a SlotController: the messages of every MCS, and the outer loop's target.

There are too many MCSs to measure each alone, and the target decides how far failed blocks are from
decoding. So one model serves all, and the plan is the solution of a Markov decision process:

1. `sampling.py` runs the controller at several targets, with the `options.py` chosen at random.
2. `model.py` fits how much information a retransmission adds, and how much a block needs.
3. `solver.py` finds the best messages for a target by dynamic programming.
4. `designer.py` picks the target, and corrects the plan by runs on fresh channels.
"""
