from gridchorus.controllers.base import Decision, Observation
from gridchorus.controllers.setting import Setting


class DemandResponseController:
    def __init__(self, setting: Setting) -> None:
        raise NotImplementedError

    def decide(self, observation: Observation) -> Decision:
        raise NotImplementedError
