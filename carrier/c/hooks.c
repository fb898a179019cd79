/* Functions of libc that are redirected in the interpreter's own GOT, and nowhere else. */
#include "native.h"
#include <link.h>
#include <sys/mman.h>

/* ---- Identity: CPython asks pthread_self() who owns an RLock, an import, a buffered file or a connection. ---- */

static pthread_t green_self(void) {
    Carrier *carrier = this_carrier;
    if (!carrier) return pthread_self();
    if (carrier->interrupted || carrier->tripped) python_identity_asked(carrier);
    return carrier->current->ident ? (pthread_t)carrier->current->ident : pthread_self();
}

static int is_green(pthread_t thread) { return (uintptr_t)thread & 1; }

/* A green thread has no signals of its own, so one that is aimed at it goes to the process. */
static int green_kill(pthread_t thread, int number) {
    if (!is_green(thread)) return pthread_kill(thread, number);
    return kill(getpid(), number) ? errno : 0;
}

static int green_getcpuclockid(pthread_t thread, clockid_t *clock) {
    if (!is_green(thread)) return pthread_getcpuclockid(thread, clock);
    return thread == green_self() ? pthread_getcpuclockid(pthread_self(), clock) : ESRCH;
}

/* A green thread's name is Treadle's business: its carrier keeps its own. */
static int green_setname(pthread_t thread, const char *name) {
    return is_green(thread) ? 0 : pthread_setname_np(thread, name);
}

static int green_getname(pthread_t thread, char *name, size_t size) {
    if (!is_green(thread)) return pthread_getname_np(thread, name, size);
    return thread == green_self() ? pthread_getname_np(pthread_self(), name, size) : ESRCH;
}

/* A thread state that is made in a green thread, as a subinterpreter's is, asks this for the bounds of its stack. */
static int green_getattr(pthread_t thread, pthread_attr_t *attributes) {
    if (!is_green(thread)) return pthread_getattr_np(thread, attributes);
    if (thread != green_self()) return ESRCH;
    Context *context = this_carrier->current;
    pthread_attr_init(attributes);
    pthread_attr_setguardsize(attributes, 0);
    return pthread_attr_setstack(attributes, context->stack.low, (size_t)(context->stack.high - context->stack.low));
}

/* ---- A carrier that waits for the GIL wants to run Python: it is not stuck in a C call. ---- */

static Carrier *begin_wait(pthread_cond_t *condition) {
    Carrier *carrier = this_carrier;
    if (!carrier || !python_is_gil_condition(condition)) return NULL;
    carrier->awaits_gil = 1;
    return carrier;
}

static int end_wait(Carrier *carrier, int result) {
    if (carrier) {
        if (carrier->interrupted && !result) python_request_safe_point(carrier);
        carrier->awaits_gil = 0;
    }
    return result;
}

static int noted_wait(pthread_cond_t *condition, pthread_mutex_t *mutex) {
    Carrier *carrier = begin_wait(condition);
    return end_wait(carrier, pthread_cond_wait(condition, mutex));
}

static int noted_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *limit) {
    Carrier *carrier = begin_wait(condition);
    return end_wait(carrier, pthread_cond_timedwait(condition, mutex, limit));
}

/* Nor is one that is handing the GIL on, which is just when it is likely to lose its core to the thread that it woke. */
static int noted_lock(pthread_mutex_t *mutex) {
    if (this_carrier && python_is_gil_mutex(mutex)) this_carrier->passes_gil++;
    return pthread_mutex_lock(mutex);
}

static int noted_unlock(pthread_mutex_t *mutex) {
    int result = pthread_mutex_unlock(mutex);
    if (this_carrier && python_is_gil_mutex(mutex)) this_carrier->passes_gil--;
    return result;
}

/* ---- A carrier's thread state is allocated in its region, and never reaches free(). ---- */

THREAD_LOCAL void *tstate_place;

static void *placing_calloc(size_t count, size_t size) {
    void *place = tstate_place;
    if (!place || count * size < sizeof(PyThreadState) || count * size > TSTATE_SIZE) return calloc(count, size);
    tstate_place = NULL;
    return memset(place, 0, count * size);
}

static void sparing_free(void *address) {
    if (!region_holds_tstate(address)) free(address);
}

/* ---- Installing ---- */

static const struct {
    const char *name;
    void *replacement;
} HOOKS[] = {
    {"pthread_self", green_self},
    {"pthread_kill", green_kill},
    {"pthread_getcpuclockid", green_getcpuclockid},
    {"pthread_setname_np", green_setname},
    {"pthread_getname_np", green_getname},
    {"pthread_getattr_np", green_getattr},
    {"pthread_cond_wait", noted_wait},
    {"pthread_cond_timedwait", noted_timedwait},
    {"pthread_mutex_lock", noted_lock},
    {"pthread_mutex_unlock", noted_unlock},
    {"free", sparing_free},
    {"calloc", placing_calloc},
};

typedef struct {
    uintptr_t base, relro_low, relro_high, tags[DT_NUM];
} Image;

static int write_slot(Image *image, uintptr_t slot, void *value) {
    uintptr_t page_size = (uintptr_t)getpagesize(), page = slot & -page_size;
    int read_only = page >= (image->relro_low & -page_size) && page < (image->relro_high & -page_size);
    if (read_only && mprotect((void *)page, page_size, PROT_READ | PROT_WRITE)) return -1;
    __atomic_store_n((void **)slot, value, __ATOMIC_RELEASE);
    return read_only ? mprotect((void *)page, page_size, PROT_READ) : 0;
}

/* glibc turns the dynamic section's offsets into addresses; other loaders do not. */
static void *table(Image *image, int tag) {
    return (void *)(image->tags[tag] < image->base ? image->tags[tag] + image->base : image->tags[tag]);
}

static int redirect(Image *image, int table_tag, int size_tag) {
    ElfW(Rela) *relocations = table(image, table_tag);
    ElfW(Sym) *symbols = table(image, DT_SYMTAB);
    const char *names = table(image, DT_STRTAB);
    for (size_t i = 0; i < image->tags[size_tag] / sizeof *relocations; i++) {
        size_t symbol = ELF64_R_SYM(relocations[i].r_info);
        for (size_t hook = 0; symbol && hook < sizeof HOOKS / sizeof *HOOKS; hook++)
            if (!strcmp(names + symbols[symbol].st_name, HOOKS[hook].name)
                && write_slot(image, image->base + relocations[i].r_offset, HOOKS[hook].replacement))
                return -1;
    }
    return 0;
}

static int redirect_if_interpreter(struct dl_phdr_info *info, size_t size, void *unused) {
    (void)size, (void)unused;
    Image image = {.base = info->dlpi_addr};
    ElfW(Dyn) *dynamic = NULL;
    int is_interpreter = 0;
    for (const ElfW(Phdr) *header = info->dlpi_phdr; header < info->dlpi_phdr + info->dlpi_phnum; header++) {
        uintptr_t low = image.base + header->p_vaddr;
        if (header->p_type == PT_DYNAMIC) dynamic = (void *)low;
        if (header->p_type == PT_GNU_RELRO) image.relro_low = low, image.relro_high = low + header->p_memsz;
        if (header->p_type == PT_LOAD) is_interpreter |= (uintptr_t)Py_GetVersion() - low < header->p_memsz;
    }
    if (!is_interpreter || !dynamic) return 0;
    for (; dynamic->d_tag != DT_NULL; dynamic++)
        if (dynamic->d_tag < DT_NUM) image.tags[dynamic->d_tag] = dynamic->d_un.d_ptr;
    return redirect(&image, DT_JMPREL, DT_PLTRELSZ) || redirect(&image, DT_RELA, DT_RELASZ) ? -1 : 1;
}

/* Returns whether the interpreter now takes its identities from here. */
int hooks_install(void) {
    if (dl_iterate_phdr(redirect_if_interpreter, NULL) != 1) return 0;
    Context context = {.ident = 1};
    Carrier pretend = {.current = &context}, *real = this_carrier;
    this_carrier = &pretend;
    int works = PyThread_get_thread_ident() == context.ident;
    this_carrier = real;
    return works;
}
