"""What surveys and logs have in common, as the kinds of data that follow single nodes.

`opinions` numbers their opinions alike, and `dynamics` turns the unknowns into rates on their
networks. `guess` gives the search a first pace. `groups` sorts their changes of opinion, and
`checks` tests a fit on the counts. `evidence` says what the shared path may ask of either kind.
"""
