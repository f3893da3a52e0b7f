from pymc.step_methods.compound import BlockedStep


class CirculantESS(BlockedStep):
    pass
