import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsupport.core.record import Record, brief, static


class Box(Record):
    size: jax.Array
    label: str = static()
    _hidden: jax.Array

    def __init__(self, size, label="box"):
        if not isinstance(size, jax.Array):
            raise TypeError("size is not an array")
        self._set(size=size, label=label, _hidden=2 * size)


def test_jax_rebuilds_a_record_without_its_constructor():
    box = jax.tree.map(lambda _: "placeholder", Box(jnp.ones(2), "crate"))
    assert (box.size, box.label, box._hidden) == ("placeholder", "crate", "placeholder")


def test_static_fields_are_structure_and_the_rest_are_named_leaves():
    box = Box(jnp.ones(2))
    assert [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(box)] == [".size", "._hidden"]
    assert jax.tree.structure(box) != jax.tree.structure(box._replace(label="crate"))


def test_a_record_is_immutable():
    box = Box(jnp.ones(2))
    with pytest.raises(dataclasses.FrozenInstanceError):
        box.size = 3
    assert (box._replace(label="crate").label, box.label) == ("crate", "box")
    with pytest.raises(TypeError, match=r"Box has no field \['sise'\]"):
        box._replace(sise=3)


def test_a_record_survives_pickling():
    box = pickle.loads(pickle.dumps(Box(jnp.arange(2.0), "crate")))
    assert repr(box) == "Box(size=[0, 1], label='crate')"
    assert box._hidden.tolist() == [0, 2]


def test_long_and_traced_arrays_show_as_their_types():
    assert brief(np.float64(1 / 3)) == "0.3333333333"
    assert brief(np.zeros(9, np.int32)) == "int32[9]"
    shown = []
    jax.eval_shape(lambda x: shown.append(brief(x)), np.zeros(2))
    assert shown == ["float64[2]"]
