import jax.numpy as jnp
import numpy as np

from jaxsupport.xla.queue import Queue, priorities, tagged


def test_items_leave_by_priority_and_keep_the_tag_of_their_best_offer():
    first = tagged(priorities(jnp.array([1.0, 4, 0, 2]), 4), jnp.arange(4, dtype=jnp.int32))
    item, queue = Queue(first).pop()
    queue, order = queue.increase(priorities(jnp.array([3.0, 9, 0, 1]), 4), tag=item), [item]
    for _ in range(3):
        item, queue = queue.pop()
        order.append(item)
    assert order == [1, 0, 3, 2]
    np.testing.assert_array_equal(queue.outcome(first), [[3, 4, 0, 2], [1, 1, 2, 3], [0, 1, 1, 1]])
