#include <errno.h>
#include <sys/resource.h>

#include "proxy/relay/transfer.h"
#include "tests/unit/scratch.h"

enum {
    SOUND,
    STUCK, /* nothing to read, and no room to write */
    BROKEN,
    KIND_COUNT
};

/* Runs one transfer on each kind of socket, in as few batches as there can be. */
static void run_on_each(struct transfers *transfers, enum transfer_direction direction,
                        int pairs[KIND_COUNT][2], size_t vector_count, ssize_t results[KIND_COUNT])
{
    static char bytes[4];
    size_t step = transfers_capacity(transfers) > 1 ? KIND_COUNT : 1;
    for (size_t first = 0; first < KIND_COUNT; first += step) {
        for (size_t index = 0; index < step; index++) {
            struct transfer *transfer = &transfers->batch[index];
            transfer->socket = pairs[first + index][0];
            transfer->vectors[0] = transfer->vectors[1] = (struct iovec){bytes, sizeof(bytes)};
            transfer->message.msg_iovlen = vector_count;
        }
        transfers_run(transfers, direction, step);
        for (size_t index = 0; index < step; index++)
            results[first + index] = transfers->batch[index].result;
    }
}

static void assert_each_socket_gets_its_own_result(struct transfers *transfers)
{
    int pairs[KIND_COUNT][2];
    for (int kind = 0; kind < KIND_COUNT; kind++)
        assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pairs[kind]), 0);
    assert_int_equal(write(pairs[SOUND][1], "abc", 3), 3);
    while (write(pairs[STUCK][0], "x", 1) > 0)
        ;
    shutdown(pairs[BROKEN][1], SHUT_RDWR);

    ssize_t results[KIND_COUNT];
    alarm(30);
    run_on_each(transfers, TRANSFER_READ, pairs, 1, results);
    assert_memory_equal(results, ((ssize_t[]){3, -EAGAIN, 0}), sizeof(results));
    run_on_each(transfers, TRANSFER_WRITE, pairs, 1, results);
    assert_memory_equal(results, ((ssize_t[]){4, -EAGAIN, -EPIPE}), sizeof(results));
    run_on_each(transfers, TRANSFER_WRITE, pairs, 2, results);
    assert_memory_equal(results, ((ssize_t[]){8, -EAGAIN, -EPIPE}), sizeof(results));
    alarm(0);

    for (int kind = 0; kind < KIND_COUNT; kind++) {
        close(pairs[kind][0]);
        close(pairs[kind][1]);
    }
    transfers_clear(transfers);
}

static void a_stuck_or_broken_socket_holds_up_no_other(void **state)
{
    (void)state;
    static struct transfers transfers;
    for (int use_io_uring = 0; use_io_uring < 2; use_io_uring++) {
        transfers_init(&transfers, use_io_uring);
        assert_each_socket_gets_its_own_result(&transfers);
    }
}

static void plain_calls_take_over_if_no_ring_can_be_made(void **state)
{
    (void)state;
    static struct transfers transfers;
    struct rlimit files;
    getrlimit(RLIMIT_NOFILE, &files);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, files.rlim_max});
    transfers_init(&transfers, true);
    setrlimit(RLIMIT_NOFILE, &files);
    assert_false(transfers.has_ring);
    assert_each_socket_gets_its_own_result(&transfers);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stuck_or_broken_socket_holds_up_no_other),
        cmocka_unit_test(plain_calls_take_over_if_no_ring_can_be_made),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
