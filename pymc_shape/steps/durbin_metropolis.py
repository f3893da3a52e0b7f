from pymc.step_methods.compound import BlockedStep


class DurbinMetropolis(BlockedStep):
    pass
