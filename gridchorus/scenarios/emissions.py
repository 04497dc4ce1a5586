from gridchorus.scenarios.fields import Section


class Emissions(Section):
    """CO2."""
