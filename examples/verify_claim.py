"""Check one of the paper's claims, then two conjectures of your own: one true and one false."""

import numpy as np

from recon_opt.proofs_check import CLAIMS, Claim, coherence_residual, verify


def two_components(case, backend):
    """Regress on the regressors' first two principal components."""
    return coherence_residual(case.hierarchy, np.linalg.pinv(np.linalg.svd(case.X)[0][:, :2]) @ case.Y)


def medians(case, backend):
    """Forecast each series by its median."""
    return coherence_residual(case.hierarchy, np.median(case.Y, axis=0))


for claim in (
    CLAIMS["prop3"],
    Claim("Principal components are coherent", two_components, ("numpy",)),
    Claim("Medians are coherent", medians, ("numpy",)),
):
    outcome = verify(claim, examples=20)
    print(f"{claim.title}: {'holds' if outcome.passed else 'fails'}, worst residual {outcome.worst:.0e}")
    if outcome.counterexample:
        print(f"  on S = {outcome.counterexample.hierarchy.S.toarray().tolist()}")
