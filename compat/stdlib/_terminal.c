/* The line editor that the `readline` module has loaded, GNU readline or libedit, driven one key at a time.
 *
 * Nothing is linked to it: its functions are found through the image that has CPython's hook for reading a line.
 * The caller serialises all calls. The GIL is released round those that may call a completer or a hook, which take it.
 */
#include "module.h"
#include <dlfcn.h>
#include <link.h>

static struct {
    void (*install)(const char *, void (*)(char *));
    void (*remove)(void), (*read_char)(void);
    FILE **instream, **outstream;
    /* libedit may lack these */
    void (*prepare)(int);
    void (*free_line_state)(void), (*forget_key_sequence)(void), (*restore_terminal)(void);
    void (*reset_screen_size)(void), (*resize)(void);
    int *catches_signals;
} editor;

static int has_ended;
static char *entered; /* NULL for the end of the file */

static void *image_of(void *address, const char **name)
{
    Dl_info info = {0};
    dladdr(address, &info);
    if (name)
        *name = info.dli_fname;
    return info.dli_fbase;
}

static int is_in_interpreter(void *address) { return image_of(address, NULL) == image_of((void *)Py_GetVersion(), NULL); }

static PyObject *has_input_hook(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    return PyBool_FromLong(PyOS_InputHook != NULL);
}

static PyObject *has_outside_reader(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    return PyBool_FromLong(PyOS_ReadlineFunctionPointer && !is_in_interpreter(PyOS_ReadlineFunctionPointer));
}

static PyObject *find_editor(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    const char *name = NULL;
    if (!PyOS_ReadlineFunctionPointer)
        Py_RETURN_FALSE;
    if (!is_in_interpreter(PyOS_ReadlineFunctionPointer))
        image_of(PyOS_ReadlineFunctionPointer, &name);
    void *image = dlopen(name, RTLD_LAZY | RTLD_NOLOAD);
    if (!image)
        Py_RETURN_FALSE;
    editor.install = dlsym(image, "rl_callback_handler_install");
    editor.remove = dlsym(image, "rl_callback_handler_remove");
    editor.read_char = dlsym(image, "rl_callback_read_char");
    editor.instream = dlsym(image, "rl_instream");
    editor.outstream = dlsym(image, "rl_outstream");
    editor.prepare = dlsym(image, "rl_prep_terminal");
    editor.free_line_state = dlsym(image, "rl_free_line_state");
    editor.forget_key_sequence = dlsym(image, "rl_callback_sigcleanup");
    editor.restore_terminal = dlsym(image, "rl_cleanup_after_signal");
    editor.reset_screen_size = dlsym(image, "rl_reset_screen_size");
    editor.resize = dlsym(image, "rl_resize_terminal");
    editor.catches_signals = dlsym(image, "rl_catch_signals");
    return PyBool_FromLong(editor.install && editor.remove && editor.read_char && editor.instream && editor.outstream);
}

/* Finds the last writable segment of the image that has the address in `range[0]`, which is the one with its variables. */
static int find_variables(struct dl_phdr_info *image, size_t Py_UNUSED(size), void *argument)
{
    uintptr_t *range = argument, start = 0, length = 0;
    int found = 0;
    for (const ElfW(Phdr) *segment = image->dlpi_phdr; segment < image->dlpi_phdr + image->dlpi_phnum; segment++) {
        if (segment->p_type != PT_LOAD)
            continue;
        found |= range[0] - (image->dlpi_addr + segment->p_vaddr) < segment->p_memsz;
        if (segment->p_flags & PF_W && segment->p_memsz > segment->p_filesz)
            start = image->dlpi_addr + segment->p_vaddr, length = segment->p_memsz;
    }
    if (found)
        range[0] = start, range[1] = length;
    return found;
}

static PyObject *variables(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    uintptr_t range[2] = {(uintptr_t)PyOS_ReadlineFunctionPointer, 0};
    dl_iterate_phdr(find_variables, range);
    return PyMemoryView_FromMemory(range[1] ? (char *)range[0] : "", (Py_ssize_t)range[1], PyBUF_READ);
}

static PyObject *flush(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    Py_BEGIN_ALLOW_THREADS
    fflush(stdout);
    fflush(stderr);
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

static PyObject *decode(PyObject *Py_UNUSED(module), PyObject *line)
{
    const char *text = PyBytes_AsString(line);
    return text ? PyUnicode_DecodeLocale(text, "surrogateescape") : NULL;
}

static void call_if_found(void (*function)(void))
{
    if (function)
        function();
}

static void take_line(char *line)
{
    editor.remove();
    entered = line;
    has_ended = 1;
}

static PyObject *begin(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *prompt;
    int is_resized;
    if (!PyArg_ParseTuple(args, "yp:begin", &prompt, &is_resized))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    if (*editor.instream != stdin || *editor.outstream != stdout) {
        *editor.instream = stdin;
        *editor.outstream = stdout;
        if (editor.prepare)
            editor.prepare(1);
    }
    if (editor.catches_signals)
        *editor.catches_signals = 0;
    if (is_resized)
        call_if_found(editor.reset_screen_size ? editor.reset_screen_size : editor.resize);
    has_ended = 0;
    editor.install(prompt, take_line);
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

static PyObject *read_key(PyObject *Py_UNUSED(module), PyObject *is_resized)
{
    Py_BEGIN_ALLOW_THREADS
    if (is_resized == Py_True)
        call_if_found(editor.resize);
    editor.read_char();
    Py_END_ALLOW_THREADS
    if (!has_ended)
        Py_RETURN_NONE;
    PyObject *line = entered ? PyBytes_FromFormat("%s\n", entered) : PyBytes_FromString("");
    free(entered);
    entered = NULL;
    return line;
}

static PyObject *give_up(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    Py_BEGIN_ALLOW_THREADS
    call_if_found(editor.free_line_state);
    call_if_found(editor.forget_key_sequence);
    call_if_found(editor.restore_terminal);
    editor.remove();
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"has_input_hook", has_input_hook, METH_NOARGS, NULL},
    {"has_outside_reader", has_outside_reader, METH_NOARGS, NULL},
    {"find_editor", find_editor, METH_NOARGS, NULL},
    {"variables", variables, METH_NOARGS, NULL},
    {"flush", flush, METH_NOARGS, NULL},
    {"decode", decode, METH_O, NULL},
    {"begin", begin, METH_VARARGS, NULL},
    {"read_key", read_key, METH_O, NULL},
    {"give_up", give_up, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = DEFINITION("_terminal", methods);

PyMODINIT_FUNC PyInit__terminal(void)
{
    return create_module(&definition);
}
