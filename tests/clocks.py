"""A stand-in for the system's clocks, so that no test depends on how long anything takes."""

from types import SimpleNamespace

from oracle.benchmark import timing


class FakeClock:
    def __init__(self, monkeypatch):
        self.wall = self.cpu = self.other_cpu = 0.0
        self.waits = 0
        monkeypatch.setattr(timing, "time", self)
        monkeypatch.setattr(timing, "_seconds_queued", lambda: 0.0)
        monkeypatch.setattr(timing, "RUSAGE_THREAD", None, raising=False)
        monkeypatch.setattr(timing, "getrusage", lambda _: SimpleNamespace(ru_nvcsw=self.waits))

    def perf_counter(self):
        return self.wall

    def thread_time(self):
        return self.cpu

    def process_time(self):
        return self.cpu + self.other_cpu

    def spend(self, seconds, thread="own"):
        """On our "own" thread, on an "other" one beside it, or on an "awaited" one."""
        if thread == "own":
            self.cpu += seconds
        else:
            self.other_cpu += seconds
        if thread != "other":
            self.wall += seconds
        self.waits += thread == "awaited"

    def slowed(self, function, seconds, thread="own"):
        """`function`, which now takes that long. `seconds` may be a function of the call's keywords."""

        def call(*arguments, **named):
            self.spend(seconds(**named) if callable(seconds) else seconds, thread)
            return function(*arguments, **named)

        return call
