/* Remembers the hosts that were lately told that this proxy is a replica. A client that then
 * connects may check the `role` in INFO, and takes none for either, so that field is left out for
 * it. Hosts are known only by a hash. Any thread may use it; a zeroed one is empty. */
#pragma once

#include <stdatomic.h>

#include "proxy/relay/client.h"

enum {
    REFERRAL_BUCKETS = 1024
};

struct referrals {
    _Atomic int64_t until_ms[REFERRAL_BUCKETS];
};

void referral_note(struct referrals *referrals, const struct client *client);

/* Whether the client has just connected, from such a host. */
bool referral_explains(const struct referrals *referrals, struct client *client);
