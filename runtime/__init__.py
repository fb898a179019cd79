"""Threads and their scheduling.

A *task* is the scheduler's record of a thread, and a *carrier* is an OS thread that runs tasks. The pool has a number
of *slots*: only a carrier that holds one takes tasks from the ready queue. The *monitor* keeps time and interrupts
carriers. One lock, the *guard*, covers all of this and every primitive, and is held across a switch.

CONTRIBUTING.md maps the packages in here, and has a glossary.

One queue under one lock keeps priorities exact and the code short. Queues for each carrier with stealing would scale to
more cores, but the N most urgent threads would no longer be the ones that run.
"""
