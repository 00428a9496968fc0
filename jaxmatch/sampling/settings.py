"""The sampler's tuned constants. They change how quickly it converges, and never what it converges to."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Settings:
    """Chosen on simulated problems with gaussian, orthogonal and identity A of norm 0.9.

    "Error" is the largest error of a marginal at T = 17, against the exact posterior. "Recovery" is at T = 50.

    Attributes:
        temperatures: Rungs of each chain's ladder. At equal cost, two to four gave about the same error.
        spacing: The log ratio of neighbouring temperatures, times sqrt(T). The error was flat from 1.2 to 1.65 with
            four rungs, and three span the same range with this.
        rounds: Rounds of moves in a sweep, which ends with an exchange. Enough to spread the cost of that.
        most_sweeps: Sweeps between two draws, at most. Set by the time that a hard problem may take.
        full_effort: Nats of uncertainty a time, from which a problem gets `most_sweeps`. Set by the time that an
            easy problem may take.
        flattening: The power of the guide in proposals. Lower suits a guide that is too sure, and 0.7 a diffuse one.
        uniform_share: The share of proposals that ignore the guide. Any positive value reaches every order.
        segment_share: The share of moves on more than one row. Smooth series did best at 0.6, and others at 0.1.
        longest_segment: Rows. Nine gave the same error.
        beam_width: States of the search for a start. Recovery under heavy noise rises slowly with it.
        tolerance: Nats of energy within which two orders are equally good starts: a factor of 20 in probability.
        entropy_share: The share of the guide's entropy by which a chain's energy may exceed the best order's. It
            was 0.2 to 0.3 where the guide was right, and 0.4 to 0.85 where it was diffuse but missed the main mode.
    """

    temperatures: int = 3
    spacing: float = 2.0
    rounds: int = 8
    most_sweeps: int = 10
    full_effort: float = 0.6
    flattening: float = 0.4
    uniform_share: float = 0.05
    segment_share: float = 0.3
    longest_segment: int = 5
    beam_width: int = 128
    tolerance: float = 3.0
    entropy_share: float = 0.4
