/* The images whose frames a thread may take to another carrier: the interpreter, Treadle, the audited standard modules,
 * and each extension whose headers show that it keeps nothing for an OS thread.
 *
 * The list is read under the guard and the GIL, where the loader's lock may not be taken: a thread that holds that, in a
 * callback of dl_iterate_phdr, may be waiting for either. So each image is judged once, as it is imported. */
#include "native.h"
#include <dlfcn.h>

/* Standard modules that call Python with no C lock held, and keep nothing in TLS, whatever they are linked with. */
static const char *const AUDITED[] = {
    "_asyncio.", "_bisect.", "_contextvars.", "_csv.", "_datetime.", "_decimal.", "_heapq.", "_json.", "_lsprof.",
    "_pickle.", "_queue.", "_random.", "_socket.", "_statistics.", "_struct.", "_zoneinfo.", "array.", "binascii.",
    "fcntl.", "math.", "select.", NULL,
};
static const char *const OWN[] = {"carrier/", "runtime/", "sync/", "compat/", NULL};

/* The parts of libc, and the interpreter. The calls into these can be judged by name; another library's cannot. */
static const char *const BASIC_LIBRARIES[] = {
    "libc.so.", "libm.so.", "libpthread.so.", "libdl.so.", "librt.so.", "libutil.so.", "ld-linux-", "libpython3", NULL,
};

/* Calls that tie their caller to an OS thread, or could reach one that does. PyGILState_Ensure is not among them, since
 * python_pins_thread sees when it is in force. */
static const char *const THREAD_CALLS[] = {
    "pthread_", "__pthread_", "thrd_", "mtx_", "cnd_", "tss_", "call_once", "__tls_", "__emutls_", "gettid", "syscall",
    "flockfile", "ftrylockfile", "uselocale", "sigaltstack", "setjmp", "_setjmp", "sigsetjmp", "__sigsetjmp",
    "getcontext", "swapcontext", "sched_", "prctl", "setfs", "setns", "unshare", "dlopen", "dlmopen", "dlsym", "dlvsym",
    "PyThread_tss_", "PyThread_create_key", "PyThread_get_thread_native_id", "PyThreadState_New", "PyThreadState_Swap",
    NULL,
};
static const char *const PYTHON_NAMES[] = {"Py", "_Py", NULL};

static char *own_folder, *standard_folder;
static Trusted *trusted; /* it only grows, at its end, and under the loader's lock */

static int starts_with(const char *text, const char *prefix) { return !strncmp(text, prefix, strlen(prefix)); }

static int starts_with_any(const char *text, const char *const *prefixes) {
    while (*prefixes && !starts_with(text, *prefixes)) prefixes++;
    return *prefixes != NULL;
}

static int is_among(Image *image, const char *folder, const char *const *files) {
    return starts_with(image->dlpi_name, folder) && starts_with_any(image->dlpi_name + strlen(folder), files);
}

/* ---- Judging an extension by its headers ---- */

static int is_other_library(const char *name) { return !starts_with_any(name, BASIC_LIBRARIES); }
static int is_python_import(const Import *import) { return starts_with_any(import->name, PYTHON_NAMES); }

static int is_in_other_library(void *address) {
    struct dl_phdr_info image;
    const char *slash = image_find(address, &image) ? strrchr(image.dlpi_name, '/') : NULL;
    return !slash || is_other_library(slash + 1);
}

/* A name with no version may come from a library that the image does not ask for, as libm's do in mypyc's modules. */
static int is_risky_import(const Import *import) {
    if (import->is_thread_local || starts_with_any(import->name, THREAD_CALLS)) return 1;
    return !is_python_import(import) && !import->has_version && import->target && is_in_other_library(import->target);
}

static int keeps_nothing(Image *image) {
    return !image_has_tls(image) && !image_needs_any(image, is_other_library) && !image_imports_any(image, is_risky_import);
}

/* ---- The list ---- */

Trusted *first_trusted(void) { return __atomic_load_n(&trusted, __ATOMIC_ACQUIRE); }
Trusted *next_trusted(Trusted *entry) { return __atomic_load_n(&entry->next, __ATOMIC_ACQUIRE); }

int is_trusted(uintptr_t address) {
    Trusted *entry = first_trusted();
    while (entry && !image_contains(&entry->image, address)) entry = next_trusted(entry);
    return entry != NULL;
}

static void trust(Image *image) {
    Trusted **end = &trusted;
    for (; *end; end = &(*end)->next)
        if ((*end)->image.dlpi_phdr == image->dlpi_phdr) return;
    Trusted *entry = malloc(sizeof *entry);
    if (!entry) return;
    *entry = (Trusted){NULL, *image};
    __atomic_store_n(end, entry, __ATOMIC_RELEASE);
}

static int is_chosen(Image *image, void *inside) { return image_contains(image, (uintptr_t)inside); }

/* Judges the image that holds `inside`, or with NULL every image. */
static int judge(struct dl_phdr_info *image, size_t size, void *inside) {
    (void)size;
    if (inside && !is_chosen(image, inside)) return 0;
    if (is_chosen(image, (void *)Py_GetVersion()) || is_among(image, own_folder, OWN)) {
        trust(image);
    } else if (image_imports_any(image, is_python_import)) {
        image_change_imports(image, HOLDING_HOOKS);
        if (is_among(image, standard_folder, AUDITED) || keeps_nothing(image)) trust(image);
    }
    return inside != NULL;
}

static int vouch(struct dl_phdr_info *image, size_t size, void *inside) {
    if (!is_chosen(image, inside)) return (void)size, 0;
    trust(image);
    return 1;
}

/* Trusts the image that holds this address, whatever its headers say. It must never be unloaded. */
void trust_image_at(void *inside) { dl_iterate_phdr(vouch, inside); }

/* The interpreter has just loaded a module, and so has just taken the loader's lock itself. It never unloads one. */
static void *judging_dlsym(void *handle, const char *name) {
    void *found = dlsym(handle, name);
    if (!found || !(starts_with(name, "PyInit") || starts_with(name, "PyModExport"))) return found;
    dl_iterate_phdr(judge, found);
    if (is_trusted((uintptr_t)found)) cython_withdraw_untrusted_types();
    return found;
}

const Hook IMPORT_HOOKS[] = {{"dlsym", judging_dlsym}, {NULL, NULL}};

/* Judges what is loaded already. Some of that may have come through ctypes, so it is opened again, to keep it loaded. */
void trust_loaded_images(const char *own, const char *standard) {
    if (own_folder) return;
    own_folder = strdup(own);
    standard_folder = strdup(standard);
    dl_iterate_phdr(judge, NULL);
    for (Trusted *entry = trusted; entry; entry = entry->next)
        if (*entry->image.dlpi_name) dlopen(entry->image.dlpi_name, RTLD_LAZY | RTLD_NOLOAD);
}
