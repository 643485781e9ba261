"""Progress, which goes to standard error."""

import logging

log = logging.getLogger("kithbench")
