"""The one path from observations to findings, whatever their kinds.

`problem` prepares the unknowns and the loss of each kind, and `objective` adds those up. `optima`
finds where the sum is least, `errors` gives each optimum its intervals and tests, and `walls` says
which of their edges are false. `notes` puts what is doubtful in words, and `assumptions` what
was assumed. `zealots` looks for those, after which the path is taken again.
"""
