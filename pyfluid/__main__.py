import sys

from pyfluid._cli import main

sys.exit(main())
