"""Which engine serves which preset. Each is imported only when used, as loading kernels takes time."""

from tremord.detection.engine import Engine, Plan


def make_engine(plan: Plan) -> Engine:
    if plan.config.preset == "paper":
        from tremord.detection.paper.engine import PaperEngine

        return PaperEngine(plan)
    from tremord.detection.calibrated import CalibratedEngine

    if plan.config.preset == "array":
        from tremord.detection.coherence import Coherence

        return CalibratedEngine(plan, Coherence(plan))
    from tremord.detection.energy.scorer import Energy

    return CalibratedEngine(plan, Energy(plan))
