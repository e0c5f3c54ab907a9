"""A check that no mask ever covers two different values."""

import collections
import contextlib
from unittest import mock

from wolfepack.protocol.private.masks import Masks


@contextlib.contextmanager
def watching_masks(seen):
    """A mask is known by its own bytes, so this trusts nothing about how it is derived."""
    covered, cover = collections.defaultdict(set), Masks.cover

    def watched(self, limbs, context, known=None):
        mask = cover(self, 0 * limbs, context)[:16]
        covered[self.agent, mask].add(limbs.tobytes())
        return cover(self, limbs, context, known)

    try:
        with mock.patch.object(Masks, "cover", watched):
            yield
    finally:
        seen["masks"] += len(covered)
        assert all(len(values) == 1 for values in covered.values()), "a mask covers two values"
