# Nothing needs a C type. The module is compiled so that Ctrl-C on the main thread cannot land in the middle of it.
