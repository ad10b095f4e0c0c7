"""`python -m jaxsupport`."""

import sys

from jaxsupport.cli.main import main

sys.exit(main())
