"""An executor that needs no process."""

from concurrent.futures import Executor, Future


class InThisThread(Executor):
    def __init__(self):
        self.jobs = 0

    def submit(self, function, *arguments):
        self.jobs += 1
        future = Future()
        future.set_result(function(*arguments))
        return future
