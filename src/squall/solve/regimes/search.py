"""The regimes that agents expect, given last period's states and today's shocks.

Guess a path of regimes, follow its rules with no further surprise, and flip the periods whose conditions contradict
the guess, until none does. That is Guerrieri and Iacoviello's iteration. Where it cycles, the search tries in turn to
relax one period at a time, to flip only the earliest period (Murty's rule for complementarity problems), and every
single spell from the shortest on.

After the last binding period the path is that of the ordinary solution, so one product gives all the rest of it.
"""

from typing import NamedTuple

from squall.linalg.blas import as_matrix, gemm
from squall.linalg.jit import Floats, Integers, flag, inlined, inner_kernel, integer, small_entry, small_kernel
from squall.linalg.lanes import WIDTH
from squall.linalg.tape import run
from squall.solve.regimes.rules import RuleTree, follow

# Which of the contradicted periods an iteration flips.
ALL, CURBED, EARLIEST = range(3)


class Outlook(NamedTuple):
    """What follows from a guess, and the scratch space for it. The horizon is a multiple of `WIDTH`."""

    watched: Integers  # these four are the `Conditions`
    instructions: Integers
    shared: Floats
    margins: Integers
    registers: Floats
    tail: Floats  # (watched, states, horizon): the effect of the states on later periods, in the reference regime
    values: Floats  # (watched, horizon)
    inputs: Floats  # (states + shocks + 1 + forward,): those of one period's rule
    outcome: Floats  # (variables,)
    news: Floats  # (horizon + 1, forward)
    nodes: Integers  # (horizon,): each period's place in the tree of rules
    today: Floats  # (variables,): the first period's deviations
    flips: Integers  # (horizon,): the constraints whose conditions contradict the guess


class Search(NamedTuple):
    """A `RegimeSearch` made ready for one system. Threads cannot share it."""

    tree: RuleTree
    outlook: Outlook
    spells: Integers  # (guesses, constraints, 2): the first period and the end of each constraint's spell
    seen: Integers  # (iterations,): the digests of the guesses so far
    checked: int  # the periods whose conditions count
    manner: int
    periodic: bool


class Situation(NamedTuple):
    """What agents know."""

    given: Floats  # (states + shocks,): last period's states, and today's surprise
    announced: Floats  # (periods, shocks): further shocks, from today on
    held: int  # periods for which the first constraint binds, whatever its conditions say


@inner_kernel
def _apply(rule: Floats, rows: Integers, inputs: Floats, outcome: Floats) -> None:
    for row in rows:
        total = 0.0
        for column in range(len(inputs)):
            total += rule[row, column] * inputs[column]
        outcome[row] = total


@inlined
def _foresee(tree: RuleTree, look: Outlook, now: Situation, path: Integers) -> None:
    """Fill `nodes`, `today` and `values`."""
    inputs, outcome, states, forward = look.inputs, look.outcome, tree.states, tree.forward
    count, constant, announced = len(states), len(now.given), len(now.announced)
    length = max(follow(tree, path, look.nodes), announced, 1)
    for column in range(len(inputs)):
        inputs[column] = 0.0
    for period in range(announced - 1, 0, -1):
        for shock in range(constant - count):
            inputs[count + shock] = now.announced[period, shock]
        _apply(tree.rules[look.nodes[period]], forward, inputs, outcome)
        for lead in range(len(forward)):
            look.news[period, lead] = inputs[constant + 1 + lead] = outcome[forward[lead]]
    for state in range(count):
        inputs[state] = now.given[state]
    inputs[constant] = 1.0
    for period in range(length):
        if period <= announced + 1:
            for shock in range(count, constant):
                inputs[shock] = now.announced[period, shock - count] if period < announced else 0.0
                inputs[shock] += 0.0 if period else now.given[shock]
            for lead in range(len(forward)):
                inputs[constant + 1 + lead] = look.news[period + 1, lead] if period + 1 < announced else 0.0
        rule = tree.rules[look.nodes[period]]
        if period == 0:
            gemm(1.0, rule, as_matrix(inputs, len(inputs), 1), 0.0, as_matrix(look.today, len(rule), 1))
        _apply(rule, states, inputs, outcome)
        _apply(rule, look.watched, inputs, outcome)
        for place in range(len(look.watched)):
            look.values[place, period] = outcome[look.watched[place]]
        for state in range(count):
            inputs[state] = outcome[states[state]]
    for place in range(len(look.watched)):
        later = look.values[place : place + 1, length:]
        gemm(1.0, as_matrix(inputs, 1, count), look.tail[place, :, : later.shape[1]], 0.0, later)


@inner_kernel
def _mark_flips(registers: Floats, margins: Integers, path: Integers, counted: tuple[int, int], flips: Integers) -> int:
    """Fill one block of `flips`, and return their union. `counted` is where the first constraint's conditions do."""
    found = integer(0)
    for lane in range(len(flips)):
        flips[lane] = 0
    for constraint in range(len(margins) // 2):
        binds, relaxes, bit = (
            registers[margins[2 * constraint]],
            registers[margins[2 * constraint + 1]],
            1 << constraint,
        )
        first = 0 if constraint else counted[0]
        for lane in range(len(flips)):
            calm = (relaxes[lane] <= 0.0) if path[lane] & bit else (binds[lane] <= 0.0)
            flips[lane] |= bit * ((not calm) & (first <= lane) & (lane < counted[1]))
            found |= flips[lane]
    return found


@small_entry
def contradicted(search: Search, now: Situation, path: Integers) -> bool:
    """Whether any condition contradicts the guess `path`. Fills the search's `outlook`.

    A margin that is not a number contradicts any guess.
    """
    look, found = search.outlook, integer(0)
    _foresee(search.tree, look, now, path)
    for first in range(0, len(path), WIDTH):
        run(look.instructions, look.shared, look.values, first, look.registers)
        block = slice(first, first + WIDTH)
        counted = now.held - first, search.checked - first
        found |= _mark_flips(look.registers, look.margins, path[block], counted, look.flips[block])
    return found != 0


@inner_kernel
def digest(path: Integers) -> int:
    """A number by which a guess is known again."""
    total = integer(0)
    for period in range(len(path)):
        key = (4 * period + path[period]) * 6364136223846793005
        total += (key ^ key >> 29) * 1442695040888963407
    return total


@inner_kernel
def set_spell(search: Search, number: int, held: int, path: Integers) -> None:
    """Make `path` that guess of `search.spells`. Guess 0 is the reference regime throughout."""
    for period in range(len(path)):
        path[period] = period < held
    for constraint in range(search.spells.shape[1]):
        for period in range(search.spells[number, constraint, 0], search.spells[number, constraint, 1]):
            path[period] |= 1 << constraint


@small_kernel
def _restrain(flips: Integers, path: Integers, manner: int) -> None:
    """Leave only the flips that `manner` allows."""
    done = integer(0)
    for step in range(len(path)):
        if manner == CURBED:
            period = len(path) - 1 - step
            flips[period] &= ~(done & path[period])
            done |= flips[period] & path[period]
        elif done:
            flips[step] = 0
        else:
            done = flips[step]


@inlined
def _iterate(search: Search, now: Situation, path: Integers, manner: int) -> bool:
    flips, seen = search.outlook.flips, search.seen
    for iteration in range(len(seen)):
        if not contradicted(search, now, path):
            return True
        seen[iteration] = digest(path)
        if manner != ALL:
            _restrain(flips, path, manner)
        bound = relaxed = twice = integer(0)
        for period in range(len(path)):
            twice |= flips[period] & (bound | relaxed)
            bound, relaxed = bound | flips[period] & ~path[period], relaxed | flips[period] & path[period]
            path[period] ^= flips[period]
        if path[-1]:
            return False
        new = digest(path)
        for earlier in range(iteration):
            if seen[earlier] == new:
                if not search.periodic or manner != search.manner or earlier < iteration - 1:
                    return False
                for period in range(len(path)):
                    path[period] |= flips[period]
                contradicted(search, now, path)
                return not (twice or (bound and relaxed))
    return False


@small_entry
def find_regimes(search: Search, now: Situation, path: Integers, thorough: bool) -> bool:
    """Turn the guess `path` into one that confirms itself, with its `outlook`, and say whether there is one.

    Unless `thorough`, the two slowest ways are not tried.
    """
    for attempt in range(3 if thorough else 2):
        if attempt:
            set_spell(search, integer(0), now.held, path)
        if _iterate(search, now, path, (search.manner, ALL + CURBED - search.manner, integer(EARLIEST))[attempt]):
            return True
    for number in range(len(search.spells) if thorough else 0):
        set_spell(search, number, now.held, path)
        if not contradicted(search, now, path):
            return True
    return False


@inner_kernel
def move_on(path: Integers) -> None:
    """What was expected for tomorrow becomes the guess for today."""
    for period in range(len(path) - 1):
        path[period] = path[period + 1]
    path[-1] = 0


@small_entry
def simulate_paths(
    search: Search, start: Floats, shocks: tuple[Floats, Floats], held: Integers, path: Integers, out: Floats
) -> None:
    """Fill `out`, (paths, periods, variables + constraints), as far as regimes are found. See `simulate_regimes`."""
    (surprises, announced), states, today = shocks, search.tree.states, search.outlook.today
    for one in range(len(out)):
        given = start[one]
        set_spell(search, integer(0), held[one], path)
        for period in range(out.shape[1]):
            surprised = period == 0
            for shock in range(surprises.shape[2]):
                given[len(states) + shock] = surprises[one, period, shock]
                surprised |= surprises[one, period, shock] != 0.0
            now = Situation(given, announced[one, period:], held[one] - period)
            if not surprised:
                contradicted(search, now, path)
            elif not find_regimes(search, now, path, flag(True)):
                break
            for row in range(len(today)):
                out[one, period, row] = today[row]
            for constraint in range(search.spells.shape[1]):
                duration = 0
                while path[duration] >> constraint & 1:
                    duration += 1
                out[one, period, len(today) + constraint] = duration
            for state in range(len(states)):
                given[state] = today[states[state]]
            move_on(path)
