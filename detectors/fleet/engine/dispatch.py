"""Calls the predictors and the checks. Only here is their state known by its address alone."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import HOOK
from driftwire.detectors.fleet.state.layout import PARTNERS
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import address_of, array_in, call


@inner
def _pairs_before(slot: int) -> int:
    """How many pairs the fields before this one have. The first few fields have fewer partners."""
    few = min(slot, PARTNERS)
    return few * (few - 1) // 2 + (slot - few) * PARTNERS


@inlined
def run_parts(plan: Record, when: int, field: Record, slot: int, context: Record) -> None:
    """Call each part that has a hook for this moment: once, or once for each of the field's partners."""
    context.slot = slot
    for hook in array_in(plan, plan.hooks[when].at, plan.hooks[when].count, HOOK):
        if field.position.count & hook.skips:
            continue
        if not hook.pair_stride:
            call(hook.entry, (address_of(field), address_of(field) + hook.offset, address_of(context)))
            continue
        pair = context.stream + hook.offset + _pairs_before(slot) * hook.pair_stride
        for partner in range(max(slot - PARTNERS, 0), slot):
            context.partner = partner
            call(hook.entry, (address_of(field), pair, address_of(context)))
            pair += hook.pair_stride
