"""A jump of μ from one of its modes to another, with every group's coefficients drawn afresh.

Where groups differ less than `group_amplitude` says, μ zigzags through 0 to hold them together.
Each phase of the zigzag is a mode, and with many groups no trajectory crosses between them.
Without this move, pooled ChickWeight does not converge.

μ keeps its place relative to its mode, as in the deterministic jumps of Pompe, Holmes and
Łatuszyński (2020). `collapsed.refresh` accepts or refuses it.
"""

from contextlib import suppress

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from pymc_shape.arrays import Floats
from pymc_shape.collapsed.marginal import Expansion, Marginal
from pymc_shape.collapsed.modes import Mode, find_modes
from pymc_shape.collapsed.refresh import Proposal
from pymc_shape.grouped.block import GroupBlock
from pymc_shape.grouped.sweep import place_state
from pymc_shape.mcmc.log_density import LogDensity

STEPS, STEP_SIZES = 4, (0.2, 0.6)
FLATTENING = 0.7  # The power of the modes' masses, which were found at just one θ.


class ModeJump:
    def __init__(self, modes: list[Mode]) -> None:
        self.centres = np.array([mode.centre for mode in modes])
        self.chances = softmax([FLATTENING * mode.log_mass for mode in modes])
        # Symmetric roots of the covariances, so that a jump hardly changes what two modes share.
        values, vectors = np.linalg.eigh([mode.precision for mode in modes])
        self.roots = (vectors / np.sqrt(values)[:, None]) @ vectors.swapaxes(1, 2)
        self._inverse_roots = np.linalg.inv(self.roots)
        self._log_heights = np.log(self.chances) + 0.5 * np.log(values).sum(axis=1)

    def _whiten(self, shared: Floats) -> tuple[Floats, Floats]:
        """By mode: μ's standardised place, and that term's log density in the mixture."""
        white = np.einsum("kij,kj->ki", self._inverse_roots, shared - self.centres)
        return white, self._log_heights - 0.5 * np.sum(white**2, axis=1)

    def jump(self, shared: Floats, marginal: Marginal, rng: np.random.Generator) -> Proposal | None:
        """This is reversible under the mixture, so its factor is that of a draw from it."""
        white, terms = self._whiten(shared)
        old, new = (rng.choice(terms.size, p=p) for p in (softmax(terms), self.chances))
        if old == new:
            return None
        moved = self.centres[new] + self.roots[new] @ white[old]
        return moved, logsumexp(terms) - logsumexp(self._whiten(moved)[1])

    def leapfrog(self, shared: Floats, marginal: Marginal, rng: np.random.Generator) -> Proposal:
        """Hamiltonian Monte Carlo with the mass of a nearby mode.

        The sweeps have one Gaussian for all modes, which pins what this mode leaves free.
        """
        before = log_softmax(self._whiten(shared)[1])
        mode, step = rng.choice(before.size, p=np.exp(before)), rng.uniform(*STEP_SIZES)
        root, start = self.roots[mode], rng.standard_normal(shared.size)
        momentum = start + 0.5 * step * root @ marginal.expand(shared).gradient
        for share in (*[1.0] * (STEPS - 1), 0.5):
            shared = shared + step * root @ momentum
            momentum += share * step * root @ marginal.expand(shared).gradient
        after = log_softmax(self._whiten(shared)[1])
        return shared, after[mode] - before[mode] + 0.5 * (start @ start - momentum @ momentum)


def find_jump(
    block: GroupBlock,
    density: LogDensity,
    expansion: Expansion,
    xs: Floats,
    earlier: ModeJump | None,
    rng: np.random.Generator,
) -> ModeJump | None:
    """From the draws `xs`, of which the last is the chain's position. None if μ has one mode."""
    place_state(xs[-1], block, density)
    own = block.state.q[-expansion.step.size :].copy()
    place_state(xs.mean(axis=0), block, density)
    with suppress(np.linalg.LinAlgError):
        starts = [own, *(earlier.centres if earlier else ())]
        modes = find_modes(Marginal(expansion, block, density), starts, rng)
        return ModeJump(modes) if len(modes) > 1 else None
    return None
