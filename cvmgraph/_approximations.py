"""The catalogue of approximations. Each is plain data that a user could have typed."""

from typing import Any

from cvmgraph._regions.approximation import Approximation
from cvmgraph._regions.cavity import Cavity
from cvmgraph._regions.clusters import Cluster, EdgeCluster, NodeCluster
from cvmgraph._regions.loops import short_loops
from cvmgraph._regions.patterns import LoopCluster
from cvmgraph._support.checks import whole_number


def star() -> Approximation:
    """A node with its neighbours one step earlier, which it takes to be independent.

    From Pelizzola, Eur. Phys. J. B 86, 120 (2013). For epidemics it is the individual-based
    mean field.
    """
    return Approximation(
        NodeCluster(centre=(0,), neighbours=(1,)),
        with_own_state=[NodeCluster(centre=(0, 1), neighbours=(1,))],
        name="star",
    )


def pair() -> Approximation:
    """The star, and each edge at two successive times if the rule reads the own state.

    It is exact for SIR on a tree. For a rule that ignores the own state it equals the star.
    """
    return Approximation(
        NodeCluster(centre=(0,), neighbours=(1,)),
        with_own_state=[NodeCluster(centre=(0, 1), neighbours=(1,)), EdgeCluster((0, 1))],
        name="pair",
    )


def diamond() -> Approximation:
    """The star and the node two steps earlier, given which its neighbours are independent.

    From Pelizzola, Eur. Phys. J. B 86, 120 (2013). With symmetric couplings it settles on a fixed
    point of belief propagation.
    """
    return Approximation(
        NodeCluster(centre=(0, 2), neighbours=(1,)),
        with_own_state=[
            NodeCluster(centre=(0, 1), neighbours=(1,)),
            EdgeCluster((0, 1)),
            NodeCluster(centre=(0, 1), neighbours=(0,)),
        ],
        name="diamond",
    )


def dmp() -> Approximation:
    """Dynamic message passing with one step of memory, for rules that ignore the own state.

    From Del Ferraro and Aurell, Phys. Rev. E 92, 010102 (2015). It keeps a joint table of each
    node's neighbours, so it cannot run on hubs.
    """
    return Approximation(
        NodeCluster(centre=(0, 1), neighbours=(0, 1)),
        with_own_state=[],
        messages=Cavity(),
        name="dmp",
    )


def depth(n: int, *, memory: float | None = None) -> Approximation:
    """A node and its neighbours over `n` steps: 1 is the star, and 2 the diamond for spins.

    For a rule that ignores the own state it is exact on a tree up to time `n`. Deep clusters keep
    a joint table of each node's neighbours, which grows exponentially with the degree.

    Args:
        n: The number of steps.
        memory: The most bytes for one node. A node that needs more falls back on a smaller depth,
            and in the end on the diamond, which runs at any degree.
    """
    if whole_number("n", n, least=1) == 1:
        own_state = NodeCluster(centre=(0, 1), neighbours=(1,))
    else:
        own_state = NodeCluster(centre=range(n), neighbours=range(n))
    deep = Approximation(
        NodeCluster(centre=range(0, n + 1, 2), neighbours=range(1, n + 1, 2)),
        with_own_state=[own_state],
        name=f"depth({n})",
    )
    if memory is None or n == 1:
        return deep
    return deep.within(memory, otherwise=depth(n - 1, memory=memory) if n > 2 else diamond())


def history(n: int) -> Approximation:
    """A node over `n` steps with its neighbours one step back, and each edge over `n` steps.

    These are the clusters that `posterior` solves at any size, and a longer history brings it
    closer to the truth. With nothing observed, 1 gives the numbers of `pair()` for a rule that
    reads the own state, and 2 those of the diamond for spins.
    """
    lags = range(whole_number("n", n, least=1) + 1)
    return Approximation(
        NodeCluster(centre=lags, neighbours=(1,)), EdgeCluster(lags), name=f"history({n})"
    )


def loops(length: int, *, memory: float | None = None) -> Approximation:
    """The diamond, and a cluster on each loop of up to `length` nodes. On a tree it is the diamond.

    For a rule that ignores the own state, a signal needs two turns around an odd loop to return in
    step, so such a loop counts as twice its length.

    Args:
        length: 3 for triangles, 4 for squares as well, 6 for the hexagons of a honeycomb.
        memory: The most bytes for the table of one node with its neighbours; by default 256 KiB.
            A loop through a node that needs more is left out, with a warning.
    """
    sizes = range(3, whole_number("length", length, least=3) + 1)
    return Approximation(
        NodeCluster(centre=(0, 2), neighbours=(1,)),
        [LoopCluster(size, alternating=True, memory=memory) for size in sizes if size % 2 == 0],
        [LoopCluster(size, memory=memory) for size in sizes[::2] if 2 * size <= length],
        with_own_state=[
            NodeCluster(centre=(0, 1, 2), neighbours=(1,)),
            EdgeCluster((0, 1)),
            [LoopCluster(size, chords=False, memory=memory) for size in sizes],
        ],
        name=f"loops({length})",
    )


def loop_clusters(graph: Any, *, length: int = 3, lags: tuple[int, ...] = (0, 1)) -> list[Cluster]:
    """An explicit cluster for each short loop of a networkx graph, to add to an approximation.

    Args:
        graph: The network of the model.
        length: The most nodes on a loop: 3 for triangles, 4 for squares as well.
        lags: The lags at which the cluster holds every node of its loop.
    """
    loops = short_loops(graph, length=length)
    return [Cluster((node, lag) for node in loop for lag in lags) for loop in loops]
