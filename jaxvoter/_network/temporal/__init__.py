"""Networks that change in time.

`network.py` has the public class, and `inputs.py` checks what it is built from. It keeps a list of
`contacts.py`, which `shuffles.py` can randomise. To run a process on it, `unfolded.py` cuts the
time into intervals and lays their graphs side by side.
"""
