"""An agent that a run starts for itself: on loopback, with its address on standard output."""

import sys
from pathlib import Path

from gridchorus.remote.agent import serve
from gridchorus.remote.connections import LOOPBACK

if __name__ == "__main__":
    serve(Path(sys.argv[1]), LOOPBACK, 0, lambda address: print(address, flush=True), patience_s=600)
