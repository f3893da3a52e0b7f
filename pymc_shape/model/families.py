"""The likelihoods that `fit` offers, as a trace's record names them."""

from typing import NamedTuple


class Family(NamedTuple):
    link: str
    quantity: str  # What the response is, once the link is undone.
    parameters: tuple[str, ...] = ()  # The names of its variables.
    columns: tuple[str, ...] = ()  # What `fit` may be given for each row, one at most.


FAMILIES = {
    "normal": Family("identity", "mean", ("sigma",), ("weights", "sigma")),
    "student_t": Family("identity", "centre", ("sigma", "df"), ("weights", "sigma")),
    "bernoulli": Family("logit", "probability", (), ("weights",)),
    "binomial": Family("logit", "probability", (), ("trials",)),
    "poisson": Family("log", "rate", (), ("exposure",)),
    "negative_binomial": Family("log", "rate", ("alpha",), ("exposure",)),
    "gamma": Family("log", "mean", ("alpha",)),
    "beta": Family("logit", "mean", ("kappa",)),
}
COLUMNS = "trials", "exposure", "sigma", "weights"
