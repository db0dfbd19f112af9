"""The report of a replication."""

import pandas as pd

from zoo.contract import Model
from zoo.contract.content import Page, Replication, Table


def replication_page(model: Model, replication: Replication) -> Page:
    judged = [target for target in replication.targets if target.met is not None]
    missed = [target for target in judged if not target.met]
    columns = ["case", "quantity", "reference", "ours", "tolerance", "met", "source"]
    frame = pd.DataFrame(replication.record()["targets"], columns=columns).set_index(columns[:2])
    return Page(
        f"{model.name}: replication",
        f"{len(judged) - len(missed)} of {len(judged)} targets are met within their tolerances.",
        not missed,
        {"Paper": model.citation, "Data": replication.about},
        replication.warnings,
        {
            "Targets missed": [
                f"{t.case}, {t.quantity}: {t.ours:.4g} against {t.reference:.4g}" for t in missed
            ],
            "What does not reproduce, or could not be tried": replication.gaps,
        },
        [
            Table(
                "targets",
                "Reference figures and ours",
                frame,
                "A row without a tolerance is shown, not judged.",
            ),
            *replication.tables,
            *replication.charts,
        ],
    )
