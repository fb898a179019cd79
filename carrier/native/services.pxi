# What `compat` asks of the engine, for the libraries that it adapts. engine.pyx includes this.


def interposed():
    """The address of each function that stands in for one of libc's, or the interpreter's, in the whole process."""
    cdef int table = 0
    cdef const Hook *hook
    addresses = {}
    while INTERPOSED[table]:
        hook = INTERPOSED[table]
        while hook.name:
            addresses[hook.name.decode()] = <uintptr_t>hook.replacement
            hook += 1
        table += 1
    return addresses


def carrier_id():
    """The kernel's number for the calling OS thread, or 0 if that is no carrier."""
    return here().tid if here() else 0


def chosen_stack_size():
    """What `threading.stack_size` has been set to. Asking that function would reset it."""
    return PyThread_get_stacksize()


def redirect(uintptr_t inside, uintptr_t hooks):
    """Replace the functions that one library calls. `inside` is any address in it, and `hooks` that of a table."""
    image_redirect(<void *>inside, <const Hook *>hooks)


def host_greenlets(type kind):
    """Give each fiber a main greenlet of its own. `kind` is that library's type. Returns False if it cannot be done."""
    return greenlets_host(<void *>kind)


def host_libpq(type kind, uintptr_t plain, replacement, set idents):
    """Send psycopg2's calls of PQexec, in fibers, to `replacement`. `kind` is one of that library's types.

    `idents` holds the identity of each thread for the length of its call.
    """
    libpq_host(<void *>kind, <void *>plain, <PyObject *>replacement, <PyObject *>idents)
