"""`paretoq worker` with another executor: python -m tests.support.worker EXECUTOR [FLAG ...]."""

import functools
import sys

from paretoq.cli import main
from paretoq.workers.cluster import app

if __name__ == "__main__":
    app.run_worker = functools.partial(app.run_worker, executor=sys.argv[1])
    sys.argv[1] = "worker"
    main()
