"""HARQ processes on one channel, slot by slot, with link adaptation and traffic.

A *run* is one sender and one receiver on their own channel. Its slots depend on each other, but
runs do not, so many go side by side and their frames share batches. A *block* is a transport block.

`scheduler.py` decides what each run sends when, and keeps it in the queue of `processes.py`.
`sender.py` runs those transmissions on the channels of `channels.py`, as late as it can.
"""
