"""What the moves work on.

`x` holds every variable of the model, on PyMC's unconstrained scale. The moves see `q`, laid out as

    moving curves | s between two bounds | riders || riders outside the ellipse | other curves

with `x[where] = centre + q`. The first `size` entries, up to the double bar, lie on the ellipse and
have the prior Normal(0, P). The stand-in for the rest of the density is
exp(-|z - Hq|²/2σ²), and S = HPHᵀ + σ²I. σ is 1, unless it follows the model's noise. θ is the part
of `x` behind the amplitudes, smoothnesses and length scales, and then that behind σ.
"""

from pymc_shape.arrays import Floats, Ints
from pymc_shape.linalg.circulant import Transform
from pymc_shape.linalg.struct import Complexes, Matrix, Struct

# Places in `Chain.counts`. Walks on θ take two each: the centred ones, then the others.
SWEEPS, EVALUATIONS, REFLECTIONS, PATHS, ACCEPTED_PATHS, ABANDONED = range(6)
WALKS, ACCEPTED_WALKS, N_COUNTS = 6, 8, 10


class Kernel(Struct):
    """One curve's correlation K at one smoothness and length scale."""

    smoothness: float
    lengthscale: float
    mirrored: Floats  # The correlation at lags -(N - 1), ..., N - 1.
    spectrum: Complexes  # For products by FFT; empty when direct ones are quicker.
    log_det: float  # Set whenever Durbin's recursion runs. Only a learned kernel needs it.
    log_orthant: float
    projected: int  # Whether the next two are up to date.
    spread: Matrix  # HK
    gram: Matrix  # HKHᵀ, upper triangle


class Curve(Struct):
    """One curve's prior. `old_` fields, and `spare` if `switched`, undo a proposal for θ."""

    start: int  # Its place in q.
    stop: int
    n_knots: int
    rectified: int
    slot: int  # Its place in the output of the hyperparameter function.
    scale: int  # The entry of θ that moves its log amplitude linearly, or -1.
    amplitude: float
    old_amplitude: float
    quadratic: float  # ξᵀK⁻¹ξ + (s/10)², kept during the moves on θ.
    old_quadratic: float
    kernel: Kernel
    spare: Kernel
    switched: int
    orthant: Matrix
    product: Transform
    embedding: Transform
    roots: Floats  # The embedding of a fixed kernel, if it is worth using.
    inverse_first: Complexes  # K⁻¹ of a large fixed kernel.
    inverse_second: Complexes
    white: Floats
    work: Floats


class Chain(Struct):
    # The model, as addresses of C functions (x, data, out).
    value_function: int  # out = L
    gradient_function: int  # out = L, then its gradient over the start of x; 0 if there is none
    hyper_function: int  # out = log prior of θ, then (τ, ν, ℓ) for each curve, then the noise
    data: int
    x: Floats
    output: Floats
    hyper_output: Floats

    # The position.
    size: int
    q: Floats
    where: Ints
    centre: Floats
    value: float  # L at q, before the riders' working priors are taken out.
    log_prior: float  # Of θ.
    old_log_prior: float

    # The prior. Entries from `diagonal` to `size` are independent, with the given variances.
    curves: list[Curve]
    n_moving: int
    n_curves: int
    diagonal: int
    first_rider: int
    last_rider: int  # Passengers, which ride the ellipse but belong to another step, come next.
    first_noise: int  # The riders behind σ come last, off the ellipse.
    variance: Floats

    # Walls: lower <= (q[:size], normals @ q) <= upper.
    lower: Floats
    upper: Floats
    normals: Matrix
    sharpness: Floats  # Per entry: 0, or the steepness of a soft wall at 0. Empty if all are 0.
    reflects: int  # If 0, walls are part of the likelihood, as in the paper.
    walled: int  # 0: no walls; 1: lower ones only; 2: upper ones too.
    gate_owner: Ints  # Per wall: the curve of which it is a gate, or -1.
    costs: Floats  # Per wall: what it takes to cross, which is infinite unless it is a gate.

    # The stand-in.
    whole_design: Matrix  # H
    design: Matrix  # H as it acts at present: see `gates`.
    leverage: Floats  # The lengths of H's columns.
    target: Floats  # z
    noise_unit: float  # The model's noise at which σ is 1, or 0 if σ is always 1.
    noise: float  # σ
    old_noise: float
    base_spread: Matrix  # HP over the diagonal entries
    base_gram: Matrix  # Their part of S.
    roots: Matrix  # Two `numerics.roots` of S, one above the other.
    live: int  # Which of them is current.
    factored: int  # Whether it is up to date.
    half_log_det: float

    # The path. These vectors have one entry per wall as well.
    mean: Floats
    position: Floats
    velocity: Floats
    launch: Floats  # The velocity at time 0.
    times: Floats
    columns: Matrix  # Columns of Σ for the walls met on this path.
    column_of: Ints
    n_columns: int
    max_reflections: int

    # Work space: three vectors of the stand-in's rank, and two as long as the path's.
    low: Floats
    other_low: Floats
    white: Floats
    gradient: Floats
    push: Floats

    # θ.
    theta: Ints  # Places in x.
    n_hyper: int  # How many of them are the curves'.
    felt: Ints  # Whether L depends on the entry.
    reshapes: Ints  # Whether any smoothness or length scale does.
    slopes: Floats  # d(log amplitude)/dθ where that is constant, else 0.
    old_theta: Floats
    strides: Matrix  # Signed step sizes, by kind of move and entry.

    # Tuned while `gain` > 0.
    gain: float
    slice_share: float
    rider_share: float
    reach: float  # Shortens paths that would take too many reflections.
    turn_rate: float  # Acceptance of a quarter turn without kicks.
    kick_step: float
    widths: Floats

    counts: Ints  # Since they were last cleared.
    records: Matrix  # For each draw of the last call: x, then the counts.
