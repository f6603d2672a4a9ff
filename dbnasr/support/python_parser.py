"""A lock for Python's own parser, with which NumPy reads the header of every `.npy` file.

Python 3.11 keeps one count of the parser's depth for all threads, so two that parse at once may get a SystemError.
"""

import threading

PARSER_LOCK = threading.RLock()
