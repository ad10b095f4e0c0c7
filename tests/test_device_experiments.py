"""The counts that the devices page reports, and the isolation of the TPU's library."""

import pytest

from experiments.devices import hlo, isolation
from jaxsupport.xla import control

PROGRAM = """
%test (s: (f32[8])) -> pred[] {
  %s = (f32[8]{0}) parameter(0)
  ROOT %any = pred[] fusion(%s), kind=kInput
}
%search (s: (f32[8])) -> (f32[8]) {
  %s = (f32[8]{0}) parameter(0)
  %a = f32[8]{0} fusion(%s), kind=kLoop
  %b = f32[8]{0} copy(%a)
  ROOT %t = (f32[8]{0}) tuple(%b)
}
%step (s: (f32[8])) -> (f32[8]) {
  %s = (f32[8]{0}) parameter(0)
  %a = (f32[8]{0}) fusion(%s), kind=kLoop, metadata={op_name="while/body/SCOPE/add"}
  ROOT %w = (f32[8]{0}) while(%a), condition=%test, body=%search, metadata={op_name="while/body/SCOPE/while"}
}
%several (s: (f32[8])) -> (f32[8]) {
  %s = (f32[8]{0}) parameter(0)
  ROOT %w = (f32[8]{0}) while(%s), condition=%test, body=%step, metadata={op_name="while/body/while"}, FOUR
}
ENTRY %main (s: (f32[8])) -> (f32[8]) {
  %s = (f32[8]{0}) parameter(0)
  %v = (f32[8]{0}) while(%s), condition=%test, body=%search, metadata={op_name="vmap()/scatter"}
  ROOT %w = (f32[8]{0}) while(%v), condition=%test, body=%several, metadata={op_name="while"}
}
""".replace("SCOPE", control.STEP_SCOPE).replace("FOUR", 'backend_config={"known_trip_count":{"n":"4"}}')


def test_a_step_pays_for_its_inner_loops_and_its_share_of_the_outer_test():
    program = hlo.Compiled(PROGRAM)
    assert program.step(turns=0) == (1 + 1 + 1 / 4, 1 + 1 / 4)
    assert program.step(turns=1) == (1 + 2 + 2 + 1 / 4, 2 + 1 / 4)
    assert program.serial_loops() == 1


@pytest.mark.parametrize(
    ("interfaces", "missing"), [(["lo", "eth0"], None), *((["lo"], name) for name in isolation.VARIABLES)]
)
def test_a_compiler_is_refused_with_a_network_or_without_a_variable(interfaces, missing, monkeypatch):
    monkeypatch.setattr(isolation.os, "environ", dict(isolation.VARIABLES))
    monkeypatch.setattr(isolation.socket, "if_nameindex", lambda: [(1, "lo")])
    isolation.require()

    isolation.os.environ.pop(missing, None)
    monkeypatch.setattr(isolation.socket, "if_nameindex", lambda: list(enumerate(interfaces)))
    with pytest.raises(SystemExit, match="not cut off from the network"):
        isolation.require()
