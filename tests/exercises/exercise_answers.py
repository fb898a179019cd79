"""Answers to the exercises, besides the solutions that ship.

RIGHT maps an exercise to designs that must pass. Students keep such files, so no release may start to fail them.
WRONG maps it to classic mistakes, each with some words that its verdict must have.
"""

from collections import defaultdict
from textwrap import dedent

from treadle.exercises.catalog import find

RIGHT = defaultdict(dict)
WRONG = defaultdict(dict)

POLLS = "keeps running"


def module(source):
    return "from treadle import Condition as Cond, Mutex as Lock, Semaphore as Sem\n" + dedent(source)


def right(exercise, name, source):
    RIGHT[exercise][name] = source
    return source


def wrong(exercise, name, words, source, *edits):
    """`edits` are pairs of text to find and text to put in its place."""
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in source, (name, old)
        source = source.replace(old, new)
    WRONG[exercise][name] = source, words


# The mutex

solution = find("mutex").solution
queued = right(
    "mutex",
    "a queue of private semaphores",
    module("""
    class Mutex:
        def __init__(self):
            self.guard, self.held, self.queue = Sem(1), False, []
        def acquire(self):
            mine = Sem(0)
            with self.guard:
                if self.held:
                    self.queue.append(mine)
                else:
                    self.held = True
                    mine.up()
            mine.down()
        def release(self):
            with self.guard:
                if self.queue:
                    self.queue.pop().up()
                else:
                    self.held = False
"""),
)
flag = module("""
    class Mutex:
        def __init__(self):
            self.held, self.guard = False, Sem(1)
        def acquire(self):
            while True:
                with self.guard:
                    if not self.held:
                        self.held = True
                        return
        def release(self):
            self.held = False
""")
wrong("mutex", "starts locked", "must return once the mutex is free", solution, "Semaphore(1)", "Semaphore(0)")
wrong("mutex", "two permits", "Only one thread", solution, "Semaphore(1)", "Semaphore(2)")
wrong("mutex", "an unguarded flag", "Rule:", queued, "with self.guard:", "if True:")
wrong("mutex", "spins", POLLS, flag)
wrong(
    "mutex", "polls with a time-out", POLLS, solution, "self.token.down()", "while not self.token.down(timeout=1): pass"
)
wrong("mutex", "one semaphore for all", "another", solution, "def __init__(self):\n        self.token", "token")

# The condition variable

solution = find("condition").solution
right(
    "condition",
    "a handshake on a shared semaphore",
    module("""
    class Condition:
        def __init__(self, mutex: Lock):
            self.mutex, self.waiters, self.wake, self.awake = mutex, 0, Sem(0), Sem(0)
        def wait(self):
            self.waiters += 1
            self.mutex.release()
            self.wake.down()
            self.awake.up()
            self.mutex.acquire()
        def notify(self):
            if self.waiters:
                self.waiters -= 1
                self.wake.up()
                self.awake.down()
        def notify_all(self):
            while self.waiters:
                self.notify()
"""),
)
right("condition", "the newest waiter first", solution.replace("popleft()", "pop()"))
counted = module("""
    class Condition:
        def __init__(self, mutex):
            self.mutex, self.waiters, self.wake = mutex, 0, Sem(0)
        def wait(self):
            self.waiters += 1
            self.mutex.release()
            self.wake.down()
            self.mutex.acquire()
        def notify(self):
            if self.waiters:
                self.waiters -= 1
                self.wake.up()
        def notify_all(self):
            while self.waiters > 0:
                self.notify()
""")
JOIN, UNLOCK = "self.waiters.append(bell)\n        ", "self.mutex.release()\n        "
wrong("condition", "lost between unlock and sleep", "wake-up was lost", solution, JOIN + UNLOCK, UNLOCK + JOIN)
wrong("condition", "stored for a later waiter", "saved for it", counted, "if self.waiters:", "if True:")
wrong("condition", "stolen by a later waiter", "stole the wake-up", counted)
wrong("condition", "sleeps with the mutex", "must release the mutex", solution, UNLOCK, "")
wrong("condition", "does not retake the mutex", "with the mutex held", solution, "self.mutex.acquire()", "")
wrong("condition", "notify_all wakes one", "wake-up was lost", solution, "while self.waiters:", "if self.waiters:")
wrong("condition", "notify wakes all", "wakes only one", solution, "if self.waiters:", "while self.waiters:")
wrong("condition", "spins", POLLS, solution, "bell.down()", "while bell in self.waiters: pass")
wrong(
    "condition",
    "one queue for all",
    "wake",
    solution,
    "self.waiters = deque()",
    "pass",
    "class Condition:",
    "class Condition:\n    waiters = deque()",
)

# The semaphore

solution = find("semaphore").solution
right(
    "semaphore",
    "a negative count, and wake-ups counted apart",
    module("""
    class Semaphore:
        def __init__(self, value):
            self.value, self.wakeups, self.lock = value, 0, Lock()
            self.woken = Cond(self.lock)
        def down(self):
            with self.lock:
                self.value -= 1
                if self.value < 0:
                    self.woken.wait_for(lambda: self.wakeups)
                    self.wakeups -= 1
        def up(self):
            with self.lock:
                self.value += 1
                if self.value <= 0:
                    self.wakeups += 1
                    self.woken.notify_all()
"""),
)
NOTIFY = "self.positive.notify()"
wrong("semaphore", "if for while", "no permit left", solution, "while self.value == 0:\n", "if self.value == 0:\n")
wrong("semaphore", "notifies only from zero", "slept on", solution, NOTIFY, f"if self.value == 1: {NOTIFY}")
wrong("semaphore", "never notifies", "slept on", solution, NOTIFY, "")
wrong("semaphore", "takes outside the mutex", "no permit left", solution, "    self.value -= 1", "self.value -= 1")
UP = "with self.mutex:\n            self.value += 1"
wrong(
    "semaphore",
    "adds outside the mutex",
    "slept on",
    solution,
    UP,
    "self.value += 1\n        with self.mutex:",
)
wrong("semaphore", "binary", "slept on", solution, "self.value += 1", "self.value = 1")
wrong("semaphore", "spins", POLLS, solution, "self.positive.wait()", "self.mutex.release(); self.mutex.acquire()")

# The rendezvous

solution = find("rendezvous").solution
LEFT = "self.left_is_here.up()\n        ", "self.right_is_here.down()\n"
RIGHT_SIDE = "self.right_is_here.up()\n        ", "self.left_is_here.down()\n"
one_waits_first = right(
    "rendezvous",
    "one side waits first",
    solution.replace("".join(LEFT), "self.right_is_here.down(); self.left_is_here.up()\n"),
)
wrong(
    "rendezvous",
    "both wait first",
    "both calls must return",
    one_waits_first,
    "".join(RIGHT_SIDE),
    "self.left_is_here.down(); self.right_is_here.up()\n",
)
wrong("rendezvous", "one semaphore", "returned before", solution, "right_is_here", "left_is_here")
wrong("rendezvous", "only one waits", "returned before", solution, LEFT[1], "pass\n")
wrong("rendezvous", "spins", POLLS, solution, LEFT[1], "while not self.right_is_here.value: pass\n")

# The barrier

generations = right(
    "barrier",
    "numbered rounds",
    module("""
    class Barrier:
        def __init__(self, parties):
            self.parties, self.arrived, self.round, self.changed = parties, 0, 0, Cond()
        def wait(self):
            with self.changed:
                mine = self.round
                self.arrived += 1
                if self.arrived == self.parties:
                    self.arrived, self.round = 0, mine + 1
                    self.changed.notify_all()
                while self.round == mine:
                    self.changed.wait()
"""),
)
right(
    "barrier",
    "two gates",
    module("""
    class Barrier:
        def __init__(self, parties):
            self.parties, self.inside, self.lock, self.gates = parties, 0, Sem(1), (Sem(0), Sem(0))
        def wait(self):
            for gate, change, full in zip(self.gates, (1, -1), (self.parties, 0)):
                with self.lock:
                    self.inside += change
                    if self.inside == full:
                        gate.up(self.parties)
                gate.down()
"""),
)
solution = find("barrier").solution
wrong("barrier", "one gate, reused", "had arrived", solution, "                self.gate = treadle.Semaphore(0)\n", "")
wrong("barrier", "no reset", "all must go on", solution, "                self.arrived = 0\n", "")
wrong("barrier", "no mutex", "Rule:", solution, "with self.mutex:", "if True:")
wrong("barrier", "waits for a zero count", "all must go on", generations, "self.round == mine", "self.arrived")
wrong("barrier", "wakes one", "all must go on", generations, "notify_all", "notify")

# The bounded buffer

solution = find("bounded_buffer").solution
right("bounded_buffer", "notify_all", find("bounded_buffer").template.replace("notify()", "notify_all()"))
counting = right(
    "bounded_buffer",
    "semaphores and a ring",
    module("""
    class BoundedBuffer:
        def __init__(self, capacity):
            self.ring, self.head, self.tail = [None] * capacity, 0, 0
            self.room, self.items, self.lock = Sem(capacity), Sem(0), Lock()
        def put(self, item):
            self.room.down()
            with self.lock:
                self.ring[self.tail % len(self.ring)] = item
                self.tail += 1
            self.items.up()
        def get(self):
            self.items.down()
            with self.lock:
                item = self.ring[self.head % len(self.ring)]
                self.head += 1
            self.room.up()
            return item
"""),
)
wrong("bounded_buffer", "if for while in get", "IndexError", solution, "while not self.items", "if not self.items")
wrong("bounded_buffer", "if for while in put", "while the buffer is full", solution, "while len(", "if len(")
wrong("bounded_buffer", "a stack", "oldest first", solution, "popleft()", "pop()")
wrong("bounded_buffer", "no bound", "while the buffer is full", solution, "== self.capacity", "< 0")
wrong("bounded_buffer", "no mutex", "get() must return each", counting, "with self.lock:", "if True:")
wrong(
    "bounded_buffer",
    "notifies only from empty",
    "sleeps in get()",
    solution,
    "self.has_items.notify()",
    "if len(self.items) == 1: self.has_items.notify()",
)
wrong(
    "bounded_buffer",
    "waits with the mutex",
    "could go on",
    counting,
    "self.items.down()\n        with self.lock:",
    "with self.lock:\n            self.items.down()",
)

# Readers and writers

solution = find("readers_writers").solution
right(
    "readers_writers",
    "tickets",
    module("""
    class RWLock:
        def __init__(self):
            self.changed, self.issued, self.serving, self.readers = Cond(), 0, 0, 0
        def take_turn(self, writing):
            ticket = self.issued
            self.issued += 1
            while self.serving != ticket or (writing and self.readers):
                self.changed.wait()
        def acquire_read(self):
            with self.changed:
                self.take_turn(False)
                self.readers += 1
                self.serving += 1
                self.changed.notify_all()
        def release_read(self):
            with self.changed:
                self.readers -= 1
                self.changed.notify_all()
        def acquire_write(self):
            with self.changed:
                self.take_turn(True)
        def release_write(self):
            with self.changed:
                self.serving += 1
                self.changed.notify_all()
"""),
)
writers_first = module("""
    class RWLock:
        def __init__(self):
            self.changed, self.readers, self.writers, self.writing = Cond(), 0, 0, False
        def acquire_read(self):
            with self.changed:
                self.changed.wait_for(lambda: not self.writers)
                self.readers += 1
        def release_read(self):
            with self.changed:
                self.readers -= 1
                self.changed.notify_all()
        def acquire_write(self):
            with self.changed:
                self.writers += 1
                self.changed.wait_for(lambda: not (self.readers or self.writing))
                self.writing = True
        def release_write(self):
            with self.changed:
                self.writers, self.writing = self.writers - 1, False
                self.changed.notify_all()
""")
wrong("readers_writers", "readers first", "writer C was still waiting", solution, "self.door, ", "")
wrong("readers_writers", "writers first", "reader C was still waiting", writers_first)
wrong("readers_writers", "an unguarded count", "Rule:", solution, "with self.counting:", "if True:")
wrong("readers_writers", "writers share", "to itself", writers_first, "self.readers or self.writing", "self.readers")
wrong("readers_writers", "a plain mutex", "Three readers", solution, "if self.readers ==", "if True or self.readers ==")

# The philosophers

solution, template = find("philosophers").solution, find("philosophers").template
footman = right(
    "philosophers",
    "one seat kept empty",
    module("""
    class Table:
        def __init__(self, seats):
            self.forks, self.chairs = [Lock() for _ in range(seats)], Sem(seats - 1)
        def pick_up(self, seat):
            self.chairs.down()
            self.forks[seat].acquire()
            self.forks[seat - 1].acquire()
        def put_down(self, seat):
            self.forks[seat].release()
            self.forks[seat - 1].release()
            self.chairs.up()
"""),
)
monitor = right(
    "philosophers",
    "both forks at once",
    module("""
    class Table:
        def __init__(self, seats):
            self.seats, self.eating, self.changed = seats, set(), Cond()
        def pick_up(self, seat):
            with self.changed:
                while self.eating & {(seat - 1) % self.seats, (seat + 1) % self.seats}:
                    self.changed.wait()
                self.eating.add(seat)
        def put_down(self, seat):
            with self.changed:
                self.eating.remove(seat)
                self.changed.notify_all()
"""),
)
wrong("philosophers", "a chair for everyone", "no deadlock", footman, "Sem(seats - 1)", "Sem(seats)")
wrong("philosophers", "one at a time", "eat together", footman, "Sem(seats - 1)", "Sem(1)")
wrong("philosophers", "if for while", "Neighbours must not", monitor, "while self.eating", "if self.eating")
wrong(
    "philosophers",
    "puts a fork back and tries again",
    POLLS,
    template,
    "self.forks[(seat + 1) % self.seats].down()",
    "while not self.forks[(seat + 1) % self.seats].down(False): self.forks[seat].up(); self.forks[seat].down()",
)
