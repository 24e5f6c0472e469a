"""Coverage does not trace numba's compiler, which would take 70% longer."""

import sys
import threading

from numba.core import event


class PauseTracing(event.Listener):
    def __init__(self):
        self.thread = threading.local()

    def on_start(self, _):
        vars(self.thread).setdefault("tracers", []).append(sys.gettrace())
        sys.settrace(None)

    def on_end(self, _):
        sys.settrace(self.thread.tracers.pop())
