"""A base may be newer than its cameras. What a camera does not know, it skips."""

from dataclasses import replace

import pytest

from shared_proto.settings import Settings
from shared_proto.wire import messages
from shared_proto.wire.messages import Command, Orders
from shared_proto.wire.primitives import Writer
from shared_proto.wire.record import Mode
from tests.system.faults.rig import Rig


@pytest.fixture
def rig():
    rig = Rig(cameras=1, size=(32, 32))
    rig.run_until(1)
    return rig


def send(rig, body):
    session = rig.core.authenticator.sessions[1]
    rig.air.send(0, session.sealer.seal(body), session.address)
    rig.run_until(rig.now + 0.1)


def orders(version, **settings):
    return messages.pack(Orders(version, Settings(**settings), placed=True))


@pytest.mark.parametrize("mode", [0, 6, 8, 1000])
def test_a_camera_that_lacks_a_mode_keeps_its_own_obeys_the_rest_and_says_so(rig, mode):
    usual = orders(100, qp=17)
    send(rig, usual[:2] + Writer().uint(mode).done() + usual[3:])  # after the type and the version
    context = rig.nodes[1].core.context
    assert context.orders.settings == replace(Settings(), qp=17)
    rig.run_until(4)
    assert "stays in video" in rig.core.cameras[1].reports.health["mode_fault"]
    send(rig, orders(101))
    rig.run_until(7)
    assert rig.core.cameras[1].reports.health["mode_fault"] == ""
    rig.finish()
    assert not rig.missing() and not rig.nodes[1].core.dropped
    assert {record.mode for record in rig.disk.records.values()} == {Mode.VIDEO}


def test_a_message_of_an_unknown_type_takes_nothing_with_it(rig):
    send(rig, Writer().uint(99).blob(b"later").done() + orders(100, qp=17))
    assert rig.nodes[1].core.context.orders.settings.qp == 17 and not rig.nodes[1].core.dropped


def test_a_command_that_the_mode_cannot_read_takes_nothing_with_it(rig):
    rig.nodes[1].core.coder.command = lambda payload: messages.unpack(payload)
    send(rig, messages.pack(Command(b"\xff")) + orders(100, qp=17))
    assert rig.nodes[1].core.context.orders.settings.qp == 17
    assert rig.nodes[1].core.dropped == {"malformed": 1}
