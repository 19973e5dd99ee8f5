import sys

from flexledger.devices.agent.cli import main

sys.exit(main())
