"""What each exercise demands. A rule looks only at calls and returns, so any correct design meets it.

Each module has `SCENES`, smallest first. A scene takes the student's class, sets threads to work on it, and raises
`BrokenRule` if they misbehave. The explorer switches threads in the student's code and at each `note`, so whatever a
scene does between those is one step, and its bookkeeping needs no lock.
"""
