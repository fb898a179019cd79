"""What `queue.Queue`, `threading.Condition` and `threading.Event` do most, compiled. `conditions.py` puts it in place.

These work on the objects' own fields and under their own locks, so OS threads can share the objects and go on running the
library's methods. Each returns DECLINED, having changed nothing, unless a green thread calls it on a stock object.
"""

from ...carrier.base cimport guard
from ...runtime.core.codes cimport NEVER
from ...runtime.core.config cimport Config
from ...runtime.core.pool cimport Pool
from ...runtime.core.task cimport Task, WaitQueue
from ...runtime.sched cimport cancellation
from ...runtime.threads.scopes cimport shield
from ...sync.notify_waiter cimport NotifyWaiter
from . cimport lock_methods
from .stock cimport Stock

import sys
import threading
from collections import deque

from ...runtime.core.config import CONFIG as _CONFIG
from ...runtime.core.pool import POOL as _POOL
from ..stdlib.diversion import DECLINED as _DECLINED

cdef extern from "Python.h":
    """
    typedef PyObject *(*Plain)(PyObject *, PyObject *);
    #define function_of(descriptor) ((Plain)((PyMethodDescrObject *)(descriptor))->d_method->ml_meth)
    """
    ctypedef object (*Plain)(object, void *)
    Plain function_of(object descriptor)

cdef Config CONFIG = _CONFIG
cdef Pool POOL = _POOL
cdef object DECLINED = _DECLINED, Deque = deque
cdef double LONGEST = threading.TIMEOUT_MAX
cdef bint CAN_SHUT_DOWN = sys.version_info >= (3, 13)
cdef double UNUSUAL = -1  # in place of a deadline
cdef Plain append = function_of(deque.append), pop_left = function_of(deque.popleft)
cdef Stock CONDITIONS = Stock(), EVENTS = Stock(), QUEUES = Stock()
cdef object queue_module


def learn_events(sample):
    CONDITIONS.learn(sample._cond)
    EVENTS.learn(sample)


def learn_queues(module):
    global queue_module
    queue_module = module
    QUEUES.learn(module.Queue())


cdef Task caller():
    """The running task, if it may take a shortcut.

    On the greenlet engine a lock does not park, and the explorer has to be able to step through the library's code.
    """
    cdef Task task = guard.running()
    return None if task is None or task.parker is not None or CONFIG.pins or POOL.directed else task


cdef double deadline_in(timeout) except? -2:
    if timeout is None:
        return NEVER
    if (type(timeout) is not float and type(timeout) is not int) or not 0 <= timeout <= LONGEST:
        return UNUSUAL
    return guard.now() + <double>timeout if timeout else 0


# ---- Conditions over a plain lock ----

cdef object lock_of(dict condition):
    lock = None if condition is None else condition["_lock"]
    return lock if lock_methods.is_plain(lock) else None


cdef bint await_notice(Task task, condition, lock, waiters, double deadline) except -1:
    """The lock is held, on return too. This keeps to the rules of `_wait` in locks.py."""
    cdef NotifyWaiter waiter = NotifyWaiter.__new__(NotifyWaiter)
    cdef bint notified = False
    waiter._waiters = WaitQueue.__new__(WaitQueue)  # as the constructors would leave both, but sooner
    if type(waiters) is Deque:
        append(waiters, <void *>waiter)
    else:
        waiters.append(waiter)
    lock_methods.free(lock)
    try:
        try:
            notified = waiter.wait_until(task, condition, deadline)
        finally:
            cancellation.raise_asynchronous(task)
    finally:
        if not lock_methods.take_if_free(lock):
            with shield():
                lock.acquire()
        if not notified and waiter in waiters:
            waiters.remove(waiter)
    cancellation.raise_asynchronous(task)
    return notified


cdef int give_notice(condition, waiters, Py_ssize_t count) except -1:
    """The lock is held. An OS thread's waiter is left to the library."""
    while count and len(waiters):
        waiter = waiters[0]
        if type(waiter) is not NotifyWaiter or type(waiters) is not Deque:
            condition.notify(count)
            break
        pop_left(waiters, NULL)
        count -= (<NotifyWaiter>waiter).wake()


def condition_wait(condition, timeout, /):
    cdef Task task = caller()
    cdef dict fields = None if task is None else CONDITIONS.fields_of(condition)
    cdef double deadline = deadline_in(timeout)
    lock = lock_of(fields)
    if lock is None or deadline == UNUSUAL or not lock_methods.is_locked(lock):
        return DECLINED
    return await_notice(task, condition, lock, fields["_waiters"], deadline)


# ---- Events ----

def event_wait(event, timeout, /):
    cdef Task task = caller()
    cdef dict fields = None if task is None else EVENTS.fields_of(event)
    cdef double deadline = deadline_in(timeout)
    if fields is None or deadline == UNUSUAL:
        return DECLINED
    condition = fields["_cond"]
    cdef dict inner = CONDITIONS.fields_of(condition)
    if (lock := lock_of(inner)) is None:
        return DECLINED
    lock_methods.take(lock)
    try:
        return fields["_flag"] or await_notice(task, condition, lock, inner["_waiters"], deadline)
    finally:
        lock_methods.free(lock)


def event_set(event, /):
    cdef dict fields = None if caller() is None else EVENTS.fields_of(event)
    if fields is None:
        return DECLINED
    condition = fields["_cond"]
    cdef dict inner = CONDITIONS.fields_of(condition)
    if (lock := lock_of(inner)) is None:
        return DECLINED
    lock_methods.take(lock)
    try:
        fields["_flag"] = True
        give_notice(condition, inner["_waiters"], len(inner["_waiters"]))
    finally:
        lock_methods.free(lock)


# ---- Queues. One that has been shut down is declined even after a wait, since the library will not wait again. ----

cdef enum:
    GET, PUT


cdef object transfer(int direction, queue, item, block, timeout):
    cdef Task task = caller()
    cdef dict fields = None if task is None else QUEUES.fields_of(queue)
    cdef double deadline = deadline_in(timeout) if block is True else 0 if block is False else UNUSUAL
    if fields is None or deadline == UNUSUAL:
        return DECLINED
    not_empty, not_full = fields["not_empty"], fields["not_full"]
    own, other = (not_full, not_empty) if direction == PUT else (not_empty, not_full)
    cdef dict own_fields = CONDITIONS.fields_of(own), other_fields = CONDITIONS.fields_of(other)
    lock = lock_of(own_fields)
    if lock is None or lock is not lock_of(other_fields):
        return DECLINED
    lock_methods.take(lock)
    try:
        while True:
            items = fields["queue"]
            if type(items) is not Deque or (CAN_SHUT_DOWN and fields["is_shutdown"]):
                return DECLINED
            if has_room(fields["maxsize"], items) if direction == PUT else len(items):
                break
            if deadline != NEVER and deadline <= guard.now():
                raise queue_module.Full if direction == PUT else queue_module.Empty
            await_notice(task, own, lock, own_fields["_waiters"], deadline)
        if direction == PUT:
            item = append(items, <void *>item)
            fields["unfinished_tasks"] += 1
        else:
            item = pop_left(items, NULL)
        give_notice(other, other_fields["_waiters"], 1)
        return item
    finally:
        lock_methods.free(lock)


cdef bint has_room(limit, items) except -1:
    return not limit > 0 or len(items) < limit


def queue_put(queue, item, block, timeout, /):
    return transfer(PUT, queue, item, block, timeout)


def queue_get(queue, block, timeout, /):
    return transfer(GET, queue, None, block, timeout)
