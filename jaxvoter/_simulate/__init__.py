"""From a request to a checked loop, and back to a result.

`simulate` has the two public calls. `request` checks what is asked of each chain, and `loops`
builds the loop for it: `method` chooses forward or dual, `placement` chooses the schedule, and
`refusals` stops a run that would not end. `traps` foresees one cause of that. `results` wraps what
comes back, and `record` describes how it was made. `genealogy` sets up and runs the estimators of
`jaxvoter.dual`, and `onward` runs the steps between surveys for a fit. `changes` records who
changed when.

`steady` takes time averages, in runs whose length `pacing` chooses.

`expectation` is the mean that can be differentiated. `slopes` has its derivative, in the `factors`
of the rates, and `validity` refuses one that would be wrong. `gradient` gives its errors.
"""
