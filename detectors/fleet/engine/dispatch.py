"""Calls the predictors and the checks. Only here is their state known by its address alone."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import HOOK
from driftwire.detectors.fleet.state.layout import PARTNERS
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import address_of, array_in, call


@inlined
def run_parts(plan: Record, when: int, field: Record, slot: int, context: Record) -> None:
    """Call each part of a field that has a hook for this moment."""
    context.slot, hooks = slot, array_in(plan, plan.hooks[when].at, plan.hooks[when].count, HOOK)
    for number in range(len(hooks)):
        hook = hooks[number]
        call(hook.entry, (address_of(field), address_of(field) + hook.offset, address_of(context)))


@inner
def run_pairs(plan: Record, when: int, field: Record, slot: int, context: Record) -> None:
    """The same for the parts of pairs, once for each of the field's partners."""
    few = min(slot, PARTNERS)  # the first few fields have fewer partners
    context.slot, before = slot, few * (few - 1) // 2 + (slot - few) * PARTNERS
    for hook in array_in(plan, plan.pair_hooks[when].at, plan.pair_hooks[when].count, HOOK):
        for number in range(few):
            context.partner = slot - few + number
            pair = context.stream + hook.offset + (before + number) * plan.pair_stride
            call(hook.entry, (address_of(field), pair, address_of(context)))
