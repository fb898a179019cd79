/* The user's own greenlets. That library keeps the current one in a C++ thread_local, and here each green thread gets a copy
 * of its thread-local variables, which a switch swaps. So each has a main greenlet of its own, and needs no OS thread for it.
 *
 * The library says when a thread first uses them, by registering their destructor. For any other they stay pristine. */
#include "native.h"

extern void *__tls_get_addr(size_t module_and_offset[2]);
extern int __cxa_thread_atexit_impl(void (*destroy)(void *), void *object, void *image);

static struct {
    size_t module, size;
    char *pristine;
} variables;

static char *variables_here(void) { return __tls_get_addr((size_t[]){variables.module, 0}); }

void greenlets_switch(Extras *from, Extras *to) {
    char *out = from ? from->tls : NULL, *in = to ? to->tls : NULL;
    if (!out && !in) return;
    char *place = variables_here();
    if (out) memcpy(out, place, variables.size);
    memcpy(place, in ? in : variables.pristine, variables.size);
}

static int note_first_use(void (*destroy)(void *), void *object, void *image) {
    Context *context = this_carrier ? this_carrier->current : NULL;
    if (context) {
        Extras *extras = context_extras(context);
        if (!extras || (!extras->tls && !(extras->tls = malloc(variables.size))))
            Py_FatalError("treadle: no memory for a thread's main greenlet");
        size_t offset = (size_t)((char *)object - variables_here());
        if (context->ident && offset < variables.size) {
            extras->destroy_tls = destroy;
            extras->destroy_at = offset;
            return 0;
        }
    }
    return __cxa_thread_atexit_impl(destroy, object, image);
}

/* Every switch of greenlets begins with this call. A greenlet that is switched out keeps its C frames on the heap, where
 * relocation would miss them, so from then on the thread stays on its carrier. */
static PyFrameObject *pin_before_switch(PyThreadState *tstate) {
    if (this_carrier && tstate == this_carrier->tstate) carrier_dedicate(1);
    return PyThreadState_GetFrame(tstate);
}

/* `inside` is any address in the library. Returns 0 if it is not built as this expects. */
int greenlets_host(void *inside) {
    static const Hook FIRST_USE[] = {
        {"__cxa_thread_atexit", note_first_use}, {"__cxa_thread_atexit_impl", note_first_use}, {NULL, NULL},
    };
    static const Hook SWITCH[] = {{"PyThreadState_GetFrame", pin_before_switch}, {NULL, NULL}};
    struct dl_phdr_info image;
    if (!image_find(inside, &image)) return 0;
    for (const ElfW(Phdr) *header = image.dlpi_phdr; header < image.dlpi_phdr + image.dlpi_phnum; header++) {
        if (header->p_type != PT_TLS || variables.pristine || !(variables.pristine = calloc(1, header->p_memsz))) continue;
        memcpy(variables.pristine, (void *)(image.dlpi_addr + header->p_vaddr), header->p_filesz);
        variables.module = image.dlpi_tls_modid;
        variables.size = header->p_memsz;
    }
    if (!variables.pristine || variables.module != image.dlpi_tls_modid) return 0;
    return image_redirect(inside, FIRST_USE) > 0 && image_redirect(inside, SWITCH) > 0;
}
