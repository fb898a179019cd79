/* Included before each compiled module. The scheduler counts many references and hardly ever drops the last one, so the
 * compiler is told to keep its registers and its straight line for the other case. */
struct _object;
__attribute__((cold, visibility("default"))) void _Py_Dealloc(struct _object *);
