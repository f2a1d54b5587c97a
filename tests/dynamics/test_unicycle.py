import jax.numpy as jnp
import numpy as np
import pytest

from trajax.dynamics.unicycle import Motion, unicycle_step
from trajax.scene.agent_types import AGENT_TYPES


@pytest.mark.parametrize(
    ("speed", "curvature"), [(2.0, np.tan(0.6) / 2.91), (20.0, 8 / 20**2)], ids=["lock", "grip"]
)
def test_a_car_turns_no_tighter_than_it_can(speed, curvature):
    motion = Motion(jnp.zeros(2), jnp.zeros(()), jnp.array(speed), jnp.zeros(()))
    car = jnp.array(AGENT_TYPES.index("car"))
    after = unicycle_step(motion, jnp.zeros(()), jnp.array(5.0), 0.1, agent_type=car)
    assert after.course == pytest.approx(curvature * speed * 0.1, rel=1e-4)
