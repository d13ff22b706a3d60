"""Every number that steers the search. None of them bears on whether a result is right.

A checkpoint resumes exactly where it stood only under the same numbers, and otherwise from its best tensors.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

Fade: TypeAlias = tuple[float, ...]
"""Strengths of depolarising noise, one after another. Noise smooths the landscape."""


class Style(NamedTuple):
    """How a start is drawn.

    Attributes:
        spread: The size of the random part of a control, next to the identity.
        turn: The size of a random unitary rotation that all controls of one shape share.
        entangle: The size of the random part of an MPS site, next to a product state.
        alike: Whether sites of one shape start from the same tensor.
        peaked: Whether a dense state has a few large amplitudes, as a GHZ state has. A fixed POVM cannot
            follow the state there, as a pre-SLD does.
        leak: The size of a control's further Kraus operators, beside those that an isometry needs.
        screened: Whether driven steps are not drawn, but start from the best of many constant drives.
    """

    spread: float
    turn: float
    entangle: float
    alike: bool
    peaked: bool = False
    leak: float = 1.0
    screened: bool = False


class Move(NamedTuple):
    """At most `steps` steps of one kind, fewer once several in a row gain under `tol` of F together.

    "sweep" and "climb" are the two ascents; "tied" climbs with one variable for all the cells of a run; "fit"
    sweeps the MPOs alone; "grow" sweeps, and judges each sweep by itself.
    `noise` depolarises the channels meanwhile.
    """

    kind: Literal["sweep", "climb", "tied", "fit", "grow"]
    steps: int
    tol: float = 0.0
    noise: float = 0.0


class Round(NamedTuple):
    """The finish's steps for each unit of length, and the share of its tolerance at which an ascent ends."""

    climbs: float
    sweeps: float
    step_tol: float


@dataclass(frozen=True)
class Tuning:
    """Work is in seconds of a typical core, counted from the program and never read off a clock."""

    # Starts. Which style leads to the best optimum depends on the problem, so a race mixes them.
    idle: Style = Style(spread=0.2, turn=0.0, entangle=0.1, alike=True)
    turned: Style = Style(spread=0.1, turn=4.0, entangle=0.3, alike=True)
    loose: Style = Style(spread=0.3, turn=4.0, entangle=0.3, alike=False, peaked=True)
    scrambled: Style = Style(spread=5.0, turn=0.0, entangle=0.6, alike=True, peaked=True)
    unlike: Style = Style(spread=5.0, turn=0.0, entangle=0.3, alike=False)
    coherent: Style = Style(spread=0.2, turn=0.0, entangle=0.1, alike=True)  # its spread is over √uses
    nearly_unitary: Style = scrambled._replace(leak=0.03)  # with no leak, it would stay unitary for ever
    beside_given: Style = Style(spread=0.1, turn=0.0, entangle=0.1, alike=True)  # what `init` leaves out
    any_unitary: float = 4.0  # a turn this large has forgotten the identity
    peak_power: int = 4  # leaves a peaked state a few amplitudes
    mpo_noise: float = 0.03  # an MPO starts near a sum of one-site terms; more would grow along the chain
    mpo_loop_noise: float = 0.1  # and less again where it leads back to a level that the sum has passed
    fade: Fade = (0.3, 0.1, 0.03)  # often leads to the best optimum, but to few others
    late_fade: Fade = (0.3, 0.1, 0.03, 0.01)  # a longer network needs a slower fade
    coherent_fade: float = 1.0  # over the uses: about one error in the whole protocol
    fade_sweeps: int = 6  # shared among the levels of a fade
    late_fade_sweeps: int = 5  # for each level
    fade_tol: float = 1e-3  # the optimum under noise is only a signpost
    tied_fade_steps: int = 22  # for each level
    faint: Fade = (0.1, 0.01)  # errors in the whole protocol: too few to change which optimum is best
    warm: Fade = (1.0, 0.1, 0.01)  # and enough to melt a flaw in it
    early_faint_sweeps: tuple[int, int] = (4, 4)  # for each level and after the last, in a race
    early_warm_sweeps: tuple[int, int] = (3, 4)
    late_faint_sweeps: tuple[int, int] = (6, 15)  # and on the last rung
    state_climbs: int = 30  # after the sweeps, where dense states are all the variables
    unitary_every: int = 5  # of the starts with the user's ties
    mixed_leak: float = 0.003  # where controls meet chains; it grows again if it pays

    # Steps.
    control_steps: int = 18  # in one update of a control; fewer lead to poorer optima
    large_control: tuple[int, int] = (100, 10)  # above this side, so many steps gain as much for their work
    state_steps: tuple[int, int] = (192, 24)  # likewise Lanczos steps; up to there, the eigenvector
    site_steps: int = 2  # of Lanczos; more overfit an MPS to its MPO, and lead to poorer optima
    mpo_steps: int = 20  # conjugate-gradient steps for an MPO site that is too large to be solved for
    most_momentum: float = 0.9  # of a sweep; momentum about halves their number
    history: tuple[int, int] = (6, 24)  # L-BFGS keeps many steps of a few variables, and few of many
    history_entries: int = 12_000_000  # in each of its two rings
    climbs_per_sweep: int = 5  # quasi-Newton steps that cost as much as a sweep
    sweep_patience: int = 3  # steps over which a gain is judged
    climb_patience: int = 12  # quasi-Newton gains come in bursts

    # Angles.
    corner: float = 0.25  # radians from a limit at which an angle begins to slow down
    corner_stiffness: float = 0.01  # the least curvature there, beside that of a free angle
    angle_race_work: float = 1.2  # angles have more optima than free controls, and each start costs more
    longest_turn: float = 2.0  # radians in one step; along a flat direction an angle would else run away
    slice_phase: float = 3.0  # by which drives are taken to turn in a step, to choose its slices: a π pulse
    slice_error: float = 1e-4  # of a step's tensor in the search; and times the steps, of its derivative,
    most_slice_error: float = 1e-2  # up to this. A value loses about the square
    slice_tone: float = 3.2  # radians of a tone in one slice, beyond which a resonance is lost from sight
    tones: int = 4  # peaks of a signal's spectrum at which constant drives are tried
    faintest_tone: float = 0.25  # of the highest; the side lobes of a plain tone have 0.22
    screened_starts: tuple[int, ...] = (1, 5)  # two, since a drawn state may be blind to the resonance
    screened_drives: int = 256  # on a grid; the tones are tried even if that is too coarse
    screened_margin: int = 4  # points of the grid beyond the fastest tone
    screened_shake: float = 0.1  # radians over the whole pulse, which is well within a resonance

    # The race.
    first_starts: int = 4  # enough to see whether starts disagree
    agreement: float = 1e-3  # first starts that are all this close have met a landscape with one optimum
    most_starts: int = 54
    base_hills: int = 5  # optima to expect of any graph
    hills_per_control: tuple[float, float] = (3, 1.3)  # a factor and a power of the number of controls
    cells_per_hill: int = 10
    mixed_hills: int = 8  # more where controls meet chains
    start_sweeps: int = 13  # what a start costs on average, with its share of the later rounds
    race_work: float = 0.08  # for a race that a ladder or chains follow
    lone_race_work: float = 0.22  # for a race that is the whole search
    fewest_lone_starts: tuple[int, float] = (8, 2.0)  # for large controls or a comb, if this work pays them
    # A rough race grows until its starts lie this close on average, without chains and with them,
    start_spacing: tuple[float, float] = (8e-3, 4e-3)
    rough_race_work: float = 0.21  # as far as this work pays,
    fewest_rough_starts: tuple[int, float] = (12, 1.2)  # or up to so many starts, if this work pays them
    long_race_sweeps: int = 30  # sweeps of the full network that a long ladder's race may cost
    race_tol: float = 3e-5  # a race need only tell one optimum from another
    short_heat: int = 7  # sweeps after a fade, a tied climb or a stretch
    heat: int = 12  # sweeps from a plain start, and in each later round and rung
    mixed_heat: int = 60  # quasi-Newton steps instead in a round, where controls meet chains
    thinning: int = 3  # one in this many goes on to the next round, and this many end the race
    twins: float = 1e-5  # values this close are one optimum
    confirmation: float = 1e-2  # a start that ends this close to the winner is reported to agree with it

    # The ladder from a short network up to the user's, in cells.
    first_rung: int = 12  # enough to show what pays in the long run, and few enough to try many starts
    least_rise: float = 1.3  # a rung any nearer would repeat the work
    rise: float = 1.6  # a longer step would lose a protocol's shape
    far_rise: float = 2.0  # out of reach of fresh starts, the shape no longer changes
    long: int = 40  # from here the first rung is a small share of the work and a poor guide to the last
    out_of_reach: int = 130  # from here a fresh start has no chance against a grown one
    widths: tuple[int, int, int] = (2, 4, 3)  # leaders on a short ladder; on a long one up to `long`; above
    hard_shake: float = 0.5  # copies of one MPS site lie on a plateau that sweeps are slow to leave
    gentle_shake: float = 0.3  # over √cells: keeps a state coherent, yet shows the MPO what lies off it
    gently_shaken: int = 2  # leaders that a long ladder also stretches that way
    mpo_shake: float = 0.02  # an MPO, being solved for, gets this share of a shake
    unital_shake: float = 0.1  # the most weight of other unitaries that Newton steps bring back to unital
    restart_sweeps: int = 20  # from `init`, and with the user's ties, which only quasi-Newton steps move
    hopeful: float = 0.8  # of the leader's value: a fresh start that has this much gets another heat
    chase: tuple[float, float] = (2.0, 5e-3)  # more if it would lead after so many, and gains this share
    rescue_starts: int = 2  # where the stretch broke every leader
    line_starts: int = 4  # fresh tied starts on each rung
    last_line_starts: tuple[int, float] = (28, 0.8)  # on the last with the user's ties, if this work pays
    line_sweeps: int = 30  # what one of them costs
    line_width: int = 3
    line_steps: int = 100  # tied steps on each rung
    plateau_steps: int = 200  # more for one coherent start, which joins a long protocol at full length
    tied_tol: float = 1e-4  # the `race_tol` of those steps

    # The ladder of bonds. Starts race with narrow MPOs and with wide ones.
    wide_mpo: int = 4  # blocks of entangled probes need it, and no growth leads there from a narrow optimum
    wide_memory: int = 16  # the most by which that multiplies the memory
    wide_gain: float = 5.0  # tolerances by which wide starts must lead, where growth can widen the others
    narrow_share: float = 0.8  # of the wide leader's value, under which the narrow ones are given up
    growing_width: int = 2  # leaders on a rung, where free bonds or wider rivals will decide anyway
    doubled_bonds: tuple[int, int] = (8, 2)  # a free MPS doubles up to the first, and an MPO to the second
    growth_tol: float = 1e-3  # the share of F that a step must gain, unless the user set `tol`
    least_growth_tol: float = 1e-9  # a smaller gain may be rounding
    hasty_tol: float = 3e-3  # from here free bonds grow from one protocol, stretched in long steps
    hasty_agreement: float = 3.0  # in tolerances: unless its first starts are this close, it takes care
    hasty_rise: float = 3.0
    kept_gain: float = 0.05  # the share of the tolerance for which a step that did not pay is still kept
    growth_step_tols: tuple[float, float] = (0.05, 0.1)  # and at which its sweeps end; the second if hasty
    growth_sweeps: tuple[int, int] = (8, 100)  # the fewest and the most that a step is allowed,
    growth_work: float = 5.0  # by their work: a slow drift costs least while the bonds are small
    growth_shake: float = 0.3  # over √sites, of a chain that only climbs: new levels start on a saddle
    growth_repeats: int = 3  # as many again, before a drift is taken for the gain of the next step
    newcomer_work: float = 0.4  # for the fresh starts that join a step
    newcomer_sweeps: int = 40  # what one of them costs
    dear_sweep: float = 0.15  # from here each sweep is judged by itself
    dear_finish: float = 0.05  # from this work of a sweep, free bonds that have settled get no finish
    dearest_sweep: float = 2.0  # a free bond grows no further; times `patience`, if the user set `tol`
    shot_room: tuple[float, float] = (8.0, 2.0)  # a prior's points need memory, so bonds must leave some

    # Starting from `init`.
    init_shake: float = 0.03  # a protocol that was embedded in larger spaces sits on a saddle
    init_fits: int = 2  # sweeps of the MPOs alone, which `init` may have left out

    # Hops from the winner, before the finish.
    hop_rounds: int = 3
    hop_gain: tuple[float, float] = (1e-3, 10)  # the share, and the tolerances, that earn another round
    hop_sweeps: tuple[int, int] = (12, 21)  # for each level of noise; controls then take long to unlearn it
    hop_step_tol: float = 0.1  # the share of the tolerance at which one of those ascents ends
    hop_work: float = 0.4  # for the hops that begin with a shake
    dearest_hop: float = 16.0  # and for the one that does not
    tied_hops: int = 8
    tied_shake: float = 0.3  # twice as much mostly leads to poorer optima
    warm_shake: float = 0.1  # before the warm noise
    chain_shakes: tuple[float, ...] = (0.6, 1.0, 0.6)  # after half as much, a chain returns to where it was
    chain_hop_steps: tuple[int, int] = (20, 80)  # sweeps, and quasi-Newton steps
    chain_hop_work: float = 1.0

    # The finish. A long protocol creeps on for ever, by less than its local optima differ.
    tolerances: tuple[float, float] = (1e-6, 5e-4)  # so the default grows from the first to the second,
    chain_slack: tuple[float, int] = (3.5, 6)  # as (uses / a)^b with chains
    dense_slack: tuple[float, int] = (5, 7)  # and without,
    slack_per_use: float = 1e-5  # there by at most this for each use
    rounds: int = 16
    patience: int = 10  # times the rounds and the work, if the user set `tol`
    round_lengths: tuple[int, int] = (6, 300)  # the first, and where they stop growing
    round_growth: float = 1.5
    dense_round: Round = Round(6, 1, 1e-3)
    chain_round: Round = Round(3, 2, 1e-3)  # sweeps do more for chains
    mixed_round: Round = Round(10, 0.2, 3e-2)  # but not where controls meet them
    round_sweeps: float = 2.5  # what a unit of length costs
    round_work: float = 8.0  # a round is what a killed run loses
    finish_work: float = 35.0

    # Further passes of the whole search, until two end at the best value.
    scattered: float = 0.04  # the spread of the race's better third from which they are made
    same_end: float = 3e-3  # passes that end this close have found one optimum
    most_passes: int = 3
    pass_sweeps: int = 800  # what one costs before its finish
    pass_work: float = 4.0  # for all of them

    # Several parameters.
    shortened_sweeps: tuple[float, ...] = (0.4, 0.1, 0.02, 0.0)  # shares of one that overshot, in turn
    moments_work: float = 2.5  # in sweeps, of the quasi-Newton steps that stand for one at an MPO
    dearest_moments: float = 1.0  # its `dearest_sweep`: gains go on for long, as each parameter wants levels
    mixed_sweep: float = 5e-3  # up to this work of a sweep, mixed states and higher Kraus ranks are tried
    mixed_gain: float = 1e-5  # the share of the cost for which they are kept

    # A limit on a mean.
    near_limit: float = 0.3  # standard deviations of H, from which a state that presses is drawn up to it
    ground_amplitude: float = 1e-2  # given to the lowest level, where a start has nothing under the limit

    # A number of shots.
    shot_widths: tuple[float, ...] = (1.0, 2.0, 4.0)  # of the priors that are tried, in standard errors
    shot_points: int = 24  # Gauss–Hermite points that stand for one, of which a narrow one needs three
    shot_error: float = 1e-2  # of that quadrature; no number that is reported depends on it
    plain_share: float = 0.4  # of `max_time`, for the search that tells the standard error

    # The work of a sweep, fitted to timings and good to a factor of two.
    sweep_work: tuple[float, float, float] = (2e-5, 2e-7, 8e-11)  # a call, an instruction, a multiplication
    mpo_work: tuple[float, float, float] = (1e-5, 6e-9, 1e-11)  # times unknowns to the powers 0, 2 and 3
    eigen_work: tuple[float, float, float] = (5e-6, 5e-8, 3e-10)  # the same in the side of the matrix
    control_work: tuple[float, float, float] = (1.5e-5, 3e-8, 1e-8)  # times 1, side² and side² · rank
    sld_work: tuple[int, float] = (16, 3e-9)  # above this side, times its cube: all the eigenvectors, twice
    angle_work: tuple[float, float, float] = (2e-4, 1.3e-7, 1e-10)  # a gradient; a product; times its side³
    gate_products: int = 70  # that take as long as a gate's eigenvectors and gradient
    score_work: float = 1e-8  # for each outcome

    # Threads. No result depends on these.
    threaded_sweep: float = 3e-4  # with less, threads mostly wait for the interpreter
    most_lanes: int = 4  # of one job: a list seldom has more to do at once
    lane_call: float = 2e-5  # seconds that it takes to set the lanes going
    lane_share: float = 0.9  # of its time alone, under which a list runs in lanes
    lane_entries: int = 4096  # of the variables, from which a quasi-Newton step does
    lane_planning: tuple[float, float] = (2e-3, 1.5e-6)  # seconds for a list, and for each line
    lane_loading: float = 0.25  # seconds for which a search runs before it loads their kernels
    lane_compiling: float = 4.0  # or compiles them, which takes about as long
    lane_loss: float = 0.01  # seconds that lanes may lose before they rest
    lane_credit: float = 0.03  # the most of their past gains that they may lose besides
    lane_rest: float = 0.1  # the first rest; it doubles until they gain again


TUNING = Tuning()
