"""The paper's estimates for this model are in the article, which we lack, so there is nothing to set beside ours."""

NO_TARGETS = (
    "predictive-regression has no published results to replicate: they are in the article, and only its appendix "
    "was at hand. For our own estimates on the paper's data, run: zoo fit predictive-regression --data paper"
)
