import sys

from feasikit.cli.main import main

sys.exit(main())
