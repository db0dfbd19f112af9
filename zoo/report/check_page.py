"""The result of a joint-distribution test."""

import pandas as pd

from zoo.api import Check
from zoo.base.errors import listed
from zoo.contract.content import Page, Table


def check_page(model: str, check: Check) -> Page:
    frame = pd.DataFrame.from_dict(check.record()["samplers"], orient="index").drop(
        columns=["causes", "failed_blocks"]
    )
    failed = {
        f"Why {name} failed": result.explanation
        for name, result in check.samplers.items()
        if not result.passed
    }
    return Page(
        f"{model}: samplers against the program",
        "Every sampler passed." if check.passed else f"FAILED: {listed(frame.index[~frame['passed']])}.",
        check.passed,
        {"Data": "Small samples, simulated from the program."},
        lists=failed,
        parts=[Table("check", "Joint-distribution test", frame.rename_axis("sampler"))],
    )
