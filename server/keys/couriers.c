#include "server/keys/couriers.h"

#include <stdlib.h>

#include "common/clock.h"
#include "server/supervisor/supervisor.h"

enum {
    IDLE_MS = 10 * 1000
};

static void on_target_closed(struct line *line)
{
    CONTAINER_OF(line, struct courier, target)->has_selected = false;
}

static struct courier *add(struct couriers *couriers, struct node *node,
                           const struct address *target)
{
    struct courier *courier = couriers->items[couriers->count++] = memory_new(1, sizeof(*courier));
    line_init(&courier->source, node->relay, supervisor_address(node->supervisor));
    line_init(&courier->target, node->relay, target);
    courier->target.is_foreign = true;
    courier->target.closed = on_target_closed;
    return courier;
}

static struct courier *choose(struct couriers *couriers, struct node *node,
                              const struct address *target)
{
    struct courier *stalest = NULL;
    for (size_t index = 0; index < couriers->count; index++) {
        struct courier *courier = couriers->items[index];
        if (courier->is_taken)
            continue;
        if (address_equal(&courier->target.address, target))
            return courier;
        if (!stalest || courier->used_ms < stalest->used_ms)
            stalest = courier;
    }
    bool is_spare = stalest && !line_is_open(&stalest->target);
    return is_spare || couriers->count == COURIER_LIMIT ? stalest : add(couriers, node, target);
}

struct courier *couriers_take(struct couriers *couriers, struct node *node, int database,
                              const struct address *target)
{
    struct courier *courier = choose(couriers, node, target);
    if (!courier)
        return NULL;
    if (courier->source.database != database)
        line_close(&courier->source, "it is needed for another database");
    if (!address_equal(&courier->target.address, target))
        line_close(&courier->target, "it is needed for another target");
    courier->source.database = database;
    courier->target.address = *target;
    courier->is_taken = true;
    return courier;
}

void courier_return(struct courier *courier)
{
    courier->is_taken = false;
    courier->used_ms = clock_now_ms();
}

static bool find_peer(const struct line *line, struct address *address)
{
    struct sockaddr_storage peer;
    socklen_t size = sizeof(peer);
    return getpeername(line->connection.socket, (struct sockaddr *)&peer, &size) == 0 &&
           address_from_socket(address, (struct sockaddr *)&peer);
}

bool courier_is_circular(const struct courier *courier)
{
    struct address source, target;
    return find_peer(&courier->source, &source) && find_peer(&courier->target, &target) &&
           address_equal(&source, &target);
}

static void close_both(struct courier *courier, const char *reason)
{
    line_close(&courier->target, reason);
    line_close(&courier->source, reason);
}

void couriers_tick(struct couriers *couriers)
{
    for (size_t index = 0; index < couriers->count; index++) {
        struct courier *courier = couriers->items[index];
        if (!courier->is_taken && clock_now_ms() - courier->used_ms > IDLE_MS)
            close_both(courier, "it is no longer used");
    }
}

void couriers_close(struct couriers *couriers, const char *reason)
{
    for (size_t index = 0; index < couriers->count; index++)
        close_both(couriers->items[index], reason);
}

void couriers_clear(struct couriers *couriers)
{
    while (couriers->count > 0)
        free(couriers->items[--couriers->count]);
}
