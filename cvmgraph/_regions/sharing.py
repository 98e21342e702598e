"""The shared regions: literal clusters and their intersections, with several variables at lag 0.

Any other intersection is only a marginal. Were it built first, as a product, the clusters around it
would have to agree with that product, and would carry nothing.
"""

import attrs
import numpy as np

from cvmgraph._regions.counting import closure
from cvmgraph._regions.sets import Overlaps, Sets, has_several, like_owners
from cvmgraph._support.arrays import Integers


@attrs.frozen(eq=False)
class Shared:
    sets: Sets
    of_clusters: Integers  # the region that each cluster is
    containments: Overlaps  # each target lies strictly within its source
    counting_numbers: Integers  # among these regions alone


def share(clusters: Sets) -> Shared:
    """The shared regions of clusters that each have several variables at lag 0."""
    distinct, numbers = clusters.distinct()
    sets, positions = Sets.joined([distinct, _intersections(distinct)], clusters.period).distinct()
    found = sets.overlaps(sets, [0])
    inner = (found.mask == sets.masks()[found.target]) & (found.source != found.target)
    containments = found[inner]
    counting_numbers = np.ones(len(sets), np.int64)
    for size in np.unique(sets.sizes)[::-1]:
        links = containments[sets.sizes[containments.target] == size]
        np.subtract.at(counting_numbers, links.target, counting_numbers[links.source])
    return Shared(sets, positions[numbers], containments, counting_numbers)


def _intersections(clusters: Sets) -> Sets:
    """They are found once for all the clusters that meet others in the same way."""
    present = clusters.masks(clusters.lags == 0)
    found = clusters.overlaps(clusters, [0])
    found = found[has_several(found.mask & present[found.target])]
    pieces = []
    for members, places in like_owners(found.target, found.mask):
        closed = _closed(set(found.mask[places[0]].tolist()))
        pieces.append((np.repeat(members, len(closed)), np.tile(closed, len(members))))
    if not pieces:
        return clusters
    rows, masks = map(np.concatenate, zip(*pieces, strict=True))
    kept = has_several(masks & present[rows]) & (masks != clusters.masks()[rows])
    return clusters.take(rows[kept], masks[kept])


def _closed(masks: set[int]) -> list[int]:
    return sorted(closure(masks, lambda mask: (mask & other for other in masks)))
