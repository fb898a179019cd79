# Nothing needs a C type. The module is compiled so that Ctrl-C cannot land in a `__del__`, which would swallow it.
