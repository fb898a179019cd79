"""CPython's test_multiprocessing_spawn. Some releases install its tests, but not the package that names them."""

from test._test_multiprocessing import install_tests_in_module_dict

install_tests_in_module_dict(globals(), "spawn")
