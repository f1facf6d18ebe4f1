#include "proxy/routing/master.h"

enum {
    MOST_SPARES = 64
};

static struct backend *open_backend(struct master *master, struct dialect dialect,
                                    enum backend_kind kind)
{
    struct backend *backend = backend_new(master->relay, &master->address, dialect, kind);
    backend_set_terms(backend, &master->terms);
    return backend;
}

static struct backend *open_lane(struct master *master, struct dialect dialect)
{
    struct backend *backend = open_backend(master, dialect, BACKEND_SHARED);
    master->lanes = memory_resize(master->lanes, master->lane_count + 1, sizeof(*master->lanes));
    master->lanes[master->lane_count++] = (struct master_connection){dialect, backend, false};
    return backend;
}

struct master *master_new(struct relay *relay, const struct address *address)
{
    struct master *master = memory_new(1, sizeof(*master));
    master->relay = relay;
    master->address = *address;
    master->terms.patience_ms = relay->options.server_timeout_ms;
    open_lane(master, DIALECT_PLAIN);
    return master;
}

void master_free(struct master *master)
{
    for (size_t index = 0; index < master->lane_count; index++)
        backend_retire(master->lanes[index].backend);
    for (size_t index = 0; index < master->spare_count; index++)
        backend_retire(master->spares[index].backend);
    free(master->lanes);
    free(master->spares);
    free(master);
}

void master_stop(struct master *master)
{
    for (size_t index = 0; index < master->lane_count; index++)
        backend_stop(master->lanes[index].backend);
}

struct backend *master_add_lane(struct master *master, struct dialect dialect)
{
    if (master->is_stock && dialect.database != 0)
        return master_lane(master, (struct dialect){0, dialect.protocol});
    if (backend_is_unavailable(master_main_lane(master)))
        return master_main_lane(master);
    return open_lane(master, dialect);
}

void master_prepare(struct master *master, const struct master *model)
{
    for (size_t index = 0; index < master->lane_count; index++)
        backend_hurry(master->lanes[index].backend);
    for (size_t index = 0; index < model->lane_count; index++)
        master_lane(master, model->lanes[index].dialect);
}

static struct backend *remove_spare(struct master *master, size_t index)
{
    struct backend *backend = master->spares[index].backend;
    master->spare_count--;
    memmove(&master->spares[index], &master->spares[index + 1],
            (master->spare_count - index) * sizeof(*master->spares));
    return backend;
}

struct backend *master_take_spare(struct master *master, struct dialect dialect)
{
    for (size_t index = master->spare_count; index-- > 0;) {
        struct backend *backend = master->spares[index].backend;
        if (dialect_equal(master->spares[index].dialect, dialect) && backend_is_idle(backend)) {
            backend_set_terms(backend, &master->terms);
            return remove_spare(master, index);
        }
    }
    return open_backend(master, dialect, BACKEND_DEDICATED);
}

void master_return_spare(struct master *master, struct dialect dialect, struct backend *backend)
{
    if (!backend_is_connected(backend) || master->spare_count == MOST_SPARES) {
        backend_retire(backend);
        return;
    }
    if (!master->spares)
        master->spares = memory_new(MOST_SPARES, sizeof(*master->spares));
    master->spares[master->spare_count++] = (struct master_connection){dialect, backend, false};
}

void master_trim(struct master *master)
{
    for (size_t index = master->spare_count; index-- > 0;) {
        struct master_connection *spare = &master->spares[index];
        if (spare->is_stale || !backend_is_connected(spare->backend))
            backend_retire(remove_spare(master, index));
        else
            spare->is_stale = true;
    }
}

void master_replace(struct master *master, const struct address *address)
{
    master->address = *address;
    master->tenure++;
    master->is_replaced = true;
    master->accepted_run = 0;
    while (master->spare_count > 0)
        backend_retire(remove_spare(master, master->spare_count - 1));
}

/* The old server's replies must have failed before the new one's terms could release them. */
void master_brief(struct master *master)
{
    for (size_t index = 0; index < master->lane_count; index++) {
        if (master->is_replaced)
            backend_redirect(master->lanes[index].backend, &master->address);
        backend_set_terms(master->lanes[index].backend, &master->terms);
    }
    master->is_replaced = false;
}

void master_outdate(struct master *master)
{
    for (size_t index = 0; index < master->lane_count; index++)
        backend_outdate(master->lanes[index].backend);
}

void master_mark(struct master *master)
{
    for (size_t index = 0; index < master->lane_count; index++)
        backend_mark(master->lanes[index].backend);
}

bool master_has_marked_requests(const struct master *master)
{
    for (size_t index = 0; index < master->lane_count; index++)
        if (backend_has_marked_requests(master->lanes[index].backend))
            return true;
    return false;
}
