"""When this package was imported. A source file that has changed since may not be what runs."""

import time

IMPORTED_AT = time.time()
