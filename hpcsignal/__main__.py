import sys

from hpcsignal.cli import main

sys.exit(main())
