"""``python -m dichofuse`` is the ``dichofuse`` command."""

import sys

from dichofuse.cli import main

sys.exit(main())
