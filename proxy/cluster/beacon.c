#include "proxy/cluster/beacon.h"

#include <sys/eventfd.h>

void beacon_light(struct beacon *beacon, const struct address *hint)
{
    pthread_mutex_lock(&beacon->lock);
    bool was_lit = beacon->is_lit;
    beacon->is_lit = true;
    if (hint && hint->port != 0)
        beacon->hint = *hint;
    pthread_mutex_unlock(&beacon->lock);
    if (!was_lit)
        eventfd_write(beacon->bell, 1);
}

bool beacon_douse(struct beacon *beacon, struct address *hint)
{
    pthread_mutex_lock(&beacon->lock);
    bool was_lit = beacon->is_lit;
    *hint = beacon->hint;
    beacon->is_lit = false;
    beacon->hint.port = 0;
    pthread_mutex_unlock(&beacon->lock);
    return was_lit;
}
