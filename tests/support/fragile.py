"""The toy model, made to fail, crash or stall while it samples."""

import os
import time
from contextlib import suppress
from pathlib import Path

from support.toy import Toy
from zoo.contract.content import Analysis
from zoo.runs.checkpoint import Checkpoint


class Fragile(Toy):
    trouble: str = "none"
    mark: str = ""
    """A file in which the first fit to stall leaves its process id. No other stalls."""

    def monitored(self):
        if self.trouble == "raise":
            raise ZeroDivisionError("planted")
        if self.trouble == "crash":
            os._exit(3)
        if self.trouble == "stall" and not Path(self.mark).exists():
            _stall_after_a_checkpoint(Path(self.mark))
        return super().monitored()

    def analyse(self, fit):
        return Analysis(results={"rows": len(fit.tables["data"])})

    def simulated_tables(self, tables, problem, sites):
        return {"data": tables["data"].assign(y=sites["y"])}


def _stall_after_a_checkpoint(mark):
    save = Checkpoint.save

    def save_and_stall(self, state, draws):
        save(self, state, draws)
        if draws.count:
            with suppress(FileExistsError):
                with mark.open("x") as file:
                    file.write(str(os.getpid()))
                time.sleep(600)

    Checkpoint.save = save_and_stall
