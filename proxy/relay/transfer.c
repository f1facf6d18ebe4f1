#include "proxy/relay/transfer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"

#define FLAGS (MSG_DONTWAIT | MSG_NOSIGNAL)

/* Returns 0 or a negated errno. */
static int open_ring(struct io_uring *ring)
{
    int status = io_uring_queue_init(TRANSFER_BATCH, ring, IORING_SETUP_SUBMIT_ALL);
    if (status != 0)
        return status;
    /* A sandbox may let a ring be made and not let it be used. */
    status = io_uring_enter(ring->ring_fd, 0, 0, 0, NULL);
    if (status != 0)
        io_uring_queue_exit(ring);
    return status;
}

void transfers_init(struct transfers *transfers, bool use_io_uring)
{
    for (size_t index = 0; index < TRANSFER_BATCH; index++)
        transfers->batch[index].message =
            (struct msghdr){.msg_iov = transfers->batch[index].vectors};
    transfers->has_ring = false;
    if (!use_io_uring)
        return;
    int status = open_ring(&transfers->ring);
    transfers->has_ring = status == 0;
    if (status != 0)
        log_info("io_uring is not available (%s); using plain system calls", strerror(-status));
}

void transfers_clear(struct transfers *transfers)
{
    if (transfers->has_ring)
        io_uring_queue_exit(&transfers->ring);
}

static void run_alone(struct transfer *transfer, enum transfer_direction direction)
{
    const struct iovec *first = transfer->vectors;
    ssize_t result;
    if (direction == TRANSFER_READ)
        result = recv(transfer->socket, first->iov_base, first->iov_len, FLAGS);
    else if (transfer->message.msg_iovlen == 1)
        result = send(transfer->socket, first->iov_base, first->iov_len, FLAGS);
    else
        result = sendmsg(transfer->socket, &transfer->message, FLAGS);
    transfer->result = result < 0 ? -errno : result;
}

static void prepare(struct io_uring_sqe *entry, struct transfer *transfer,
                    enum transfer_direction direction)
{
    const struct iovec *first = transfer->vectors;
    if (direction == TRANSFER_READ)
        io_uring_prep_recv(entry, transfer->socket, first->iov_base, first->iov_len, MSG_DONTWAIT);
    else if (transfer->message.msg_iovlen == 1)
        io_uring_prep_send(entry, transfer->socket, first->iov_base, first->iov_len, FLAGS);
    else
        io_uring_prep_sendmsg(entry, transfer->socket, &transfer->message, FLAGS);
    io_uring_sqe_set_data(entry, transfer);
}

void transfers_run(struct transfers *transfers, enum transfer_direction direction, size_t count)
{
    if (count == 1) {
        run_alone(transfers->batch, direction);
        return;
    }
    struct io_uring *ring = &transfers->ring;
    for (size_t index = 0; index < count; index++)
        prepare(io_uring_get_sqe(ring), &transfers->batch[index], direction);
    while (count > 0) {
        int status = io_uring_submit_and_wait(ring, count);
        if (status < 0 && status != -EINTR && status != -EAGAIN) {
            log_error("io_uring failed: %s", strerror(-status));
            abort();
        }
        struct io_uring_cqe *done;
        for (; count > 0 && io_uring_peek_cqe(ring, &done) == 0; count--) {
            struct transfer *transfer = io_uring_cqe_get_data(done);
            transfer->result = done->res;
            io_uring_cqe_seen(ring, done);
        }
    }
}
