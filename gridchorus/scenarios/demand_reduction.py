from gridchorus.scenarios.duty import Duty


class DemandReduction(Duty):
    """A request to draw less than the baseline."""
