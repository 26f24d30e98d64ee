import sys

from nestglm.cli import main

sys.exit(main())
