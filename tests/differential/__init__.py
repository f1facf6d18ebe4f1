"""Sends the same seeded commands to the proxy and to one plain Redis, and compares the two.

    catalogue   the forms of every command, written in the notation of `grammar`
    generator   makes calls from those forms, with the keys and values of `vocabulary`
    policy      which calls the proxy answers in its own way, and which group owns a key
    client      a connection to each side, which compares replies by the rules of `replies`
    scenarios   what clients do together; `transactions` and `pushes` have more
    data        compares what the servers hold
    trial       one seed from start to end, and the report of a mismatch
"""
