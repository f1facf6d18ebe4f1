"""Subscribers in a planned failover."""
import itertools
import os
import threading

from support.failover import KEY
from support.waiting import wait_for
from support.wire import Wire, decode, encode


def test_a_proxy_that_hears_late_of_the_commit_passes_every_message_on_once(hand_failover):
    rig = hand_failover()
    prompt = rig.start_proxy()
    with rig.connect() as subscriber, Wire(prompt.port) as publisher:
        subscriber.call("SUBSCRIBE", KEY)
        rig.step("holding")
        rig.proxy.process.freeze()
        # As a proxy may that has not acknowledged the hold yet. The successor repeats it.
        rig.master.client.publish(KEY, "before")
        rig.hand_over()
        assert publisher.call("PUBLISH", KEY, "after") == b":1\r\n"
        rig.attach(rig.servers[1])
        assert publisher.call("PUBLISH", KEY, "repeated by the former master") == b":1\r\n"
        rig.catch_up()
        rig.proxy.process.thaw()
        rig.wait_for_epoch()
        publisher.call("PUBLISH", KEY, "last")
        for text in "before", "after", "repeated by the former master", "last":
            assert subscriber.reply() == encode("message", KEY, text)
        wait_for(lambda: not rig.servers[1].client.pubsub_channels(), "the former to be left")


def test_no_message_is_lost_doubled_or_overtaken_in_keyway_failover(failover_rig):
    rig = failover_rig()
    replies, is_done = [], threading.Event()

    def publish():
        with Wire(rig.ports[0]) as first, Wire(rig.ports[1]) as second:
            for wire in itertools.cycle([first, second]):
                if is_done.wait(0.0005):
                    return
                replies.append(wire.call("PUBLISH", KEY, len(replies)))

    with Wire(rig.ports[0]) as one, Wire(rig.ports[1]) as other:
        for subscriber in one, other:
            subscriber.call("SUBSCRIBE", KEY)
        publisher = threading.Thread(target=publish)
        publisher.start()
        try:
            for _ in range(40 if os.environ.get("KEYWAY_LONG") else 3):
                rig.keyway("failover", 1)
                count = len(replies)
                wait_for(lambda: len(replies) > count + 10, "more messages")
        finally:
            is_done.set()
            publisher.join()
        assert all(reply[:1] == b":" for reply in replies)
        for subscriber in one, other:
            for number in range(len(replies)):
                assert subscriber.reply() == encode("message", KEY, number)
            assert decode(subscriber.call("PING")) == [b"pong", b""]
