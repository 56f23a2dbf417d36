"""The families with a domain. Its wall is watched continuously."""

from . import barriers, boxes, manufactured, pairs, reactions

FAMILIES = (
    barriers.knock_out,
    barriers.early_knock_out,
    barriers.local_vol,
    pairs.outside,
    pairs.wedge,
    boxes.survival,
    boxes.insulated,
    reactions.slab,
    reactions.radial,
    manufactured.manufactured,
)
