"""A subclass of OuterLoop runs with the parameters that it states, or is refused."""

import dataclasses

import attrs
import pytest

from harqflow.chains import OuterLoop

from support.slot_campaigns import adapting


@pytest.mark.parametrize("declare", [lambda cls: cls, attrs.frozen], ids=["plain", "attrs"])
def test_a_class_attribute_that_the_default_would_hide_is_refused(declare):
    late = declare(type("Late", (OuterLoop,), {"cqi_delay_slots": 20}))
    with pytest.raises(TypeError, match=r"Late\.cqi_delay_slots is a class attribute"):
        late()


@pytest.mark.parametrize("slots", [True, False])
def test_a_field_of_an_attrs_subclass_holds(slots):
    @attrs.frozen(slots=slots, kw_only=True)
    class Late(OuterLoop):
        cqi_delay_slots: int = 20

    changed = Late().with_target(0.3)
    assert (changed.cqi_delay_slots, changed.target_bler, changed.step_db) == (20, 0.3, 0.5)


def test_a_dataclass_is_told_what_it_lacks():
    @dataclasses.dataclass(frozen=True)
    class Margin(OuterLoop):
        margin_db: float = 1

    with pytest.raises(TypeError, match="has not run OuterLoop's constructor"):
        adapting(adaptation=Margin())
