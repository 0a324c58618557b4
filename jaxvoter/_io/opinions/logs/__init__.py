"""Tables that say when each node changed: logs of changes, and times of adoption.

`kind` tells them from surveys and from consensus times. `changes` reads a log and `adoption` a
table of adoption times. Both give `entries`. `start` reads an initial state that has a table of its
own.
"""
